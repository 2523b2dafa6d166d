// Making elements. Text only ever goes in as text, so no name can become markup.

const byId = (id) => document.getElementById(id);

function furnished(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function element(tag, attributes = {}, ...children) {
  return furnished(document.createElement(tag), attributes, children);
}

function svgElement(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return furnished(node, attributes, children);
}

/** Fill a select from [value, text] pairs. */
function offer(select, options, chosen) {
  select.replaceChildren();
  for (const [value, text] of options) select.append(new Option(text, value));
  select.value = chosen;
}

/** The position of a pointer's event inside an element. */
function positionIn(node, event) {
  const box = node.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

function nearestIndex(values, wanted) {
  let best = 0;
  values.forEach((value, k) => {
    if (Math.abs(value - wanted) < Math.abs(values[best] - wanted)) best = k;
  });
  return best;
}
