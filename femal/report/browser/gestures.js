// Mouse, touch and keyboard, turned into a few actions. Positions are in the box's own pixels.

const ARROWS = new Map([
  ["ArrowLeft", [-1, 0]],
  ["ArrowRight", [1, 0]],
  ["ArrowUp", [0, -1]],
  ["ArrowDown", [0, 1]],
]);
const SLACK = 5; // pixels that a click or a tap may wander

/** `actions` has point(at or null), choose(at), drag(dx, dy) and zoom(factor, at). */
function listenForGestures(box, actions) {
  const down = new Map();
  let [origin, isDrag, cursor] = [null, false, null];
  const point = (position) => actions.point((cursor = position));

  box.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    box.setPointerCapture(event.pointerId);
    down.set(event.pointerId, (origin = positionIn(box, event)));
    isDrag = down.size > 1;
  });
  box.addEventListener("pointermove", (event) => {
    const [now, before] = [positionIn(box, event), down.get(event.pointerId)];
    if (!before) return point(now);
    const from = ([x, y], position) => Math.hypot(position[0] - x, position[1] - y);
    isDrag ||= from(origin, now) > SLACK;
    if (!isDrag) return;
    const other = [...down.values()].find((position) => position !== before);
    if (other) actions.zoom(from(other, now) / from(other, before) || 1, other);
    else actions.drag(now[0] - before[0], now[1] - before[1]);
    down.set(event.pointerId, now);
  });
  box.addEventListener("pointerup", (event) => {
    if (!down.delete(event.pointerId) || isDrag) return;
    point(positionIn(box, event));
    actions.choose(cursor);
  });
  box.addEventListener("pointercancel", (event) => down.delete(event.pointerId));
  // A finger leaves as soon as it lifts, but what it pointed at should stay.
  box.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && point(null));

  const onWheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    actions.zoom(Math.exp(-clamp(event.deltaY, -50, 50) / 100), positionIn(box, event));
  };
  box.addEventListener("wheel", onWheel, { passive: false });

  box.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const [width, height] = [box.clientWidth, box.clientHeight];
    let [x, y] = cursor ?? [width / 2, height / 2];
    const [dx, dy] = ARROWS.get(event.key) ?? [];
    if (dx !== undefined && event.shiftKey) actions.drag(-40 * dx, -40 * dy);
    else if (dx !== undefined) [x, y] = [clamp(x + 8 * dx, 0, width), clamp(y + 8 * dy, 0, height)];
    else if (event.key === "+" || event.key === "=") actions.zoom(2, [x, y]);
    else if (event.key === "-") actions.zoom(0.5, [x, y]);
    else if (event.key === "Enter" || event.key === " ") actions.choose([x, y]);
    else return;
    event.preventDefault();
    point([x, y]);
  });
}
