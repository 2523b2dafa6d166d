// Starts the page. The body gets data-ready when all of it works.

async function openExplorer() {
  if (!byId("data")) return null;
  try {
    const explorer = await Explorer.open(JSON.parse(byId("data").textContent));
    for (const stills of document.querySelectorAll("details.stills")) stills.open = false;
    return explorer;
  } catch (error) {
    const message = "This browser cannot draw the map, so fixed pictures below take its place.";
    byId("explorer").replaceWith(element("p", { class: "alert" }, message));
    console.error(error);
    return null;
  }
}

const explorer = await openExplorer();
const reveal = explorer && ((run, index) => explorer.reveal(run, index));
await Promise.all([...document.querySelectorAll(".table")].map((box) => enliven(box, reveal)));
document.body.dataset.ready = "";
