// The map and its controls, tied together. It is aria-busy while data is being unpacked.

class Explorer {
  static async open(data) {
    const shapes = await Promise.all(data.shapes.map(Shape.unpack));
    const colourOf = (k) => data.colours[k % data.colours.length];
    const runs = data.runs.map((run, k) => new Run(run, shapes[run.shape], colourOf(k)));
    await Promise.all(runs.map((run) => run.loadSeries()));
    byId("explorer").hidden = false;
    const explorer = new Explorer(runs, shapes, data.palettes);
    const { layers, opensOn } = runs[0];
    await explorer.select(runs[0], layers.find(({ key }) => opensOn.includes(key))?.key);
    return explorer;
  }

  constructor(runs, shapes, palettes) {
    Object.assign(this, { runs, palettes, district: null, point: null, pointer: null });
    const viewOf = (shape) =>
      new (shape.kind === "line" ? ProfileView : MapView)(byId("view"), shape);
    this.views = new Map(shapes.map((shape) => [shape, viewOf(shape)]));
    this.player = new Player(() => this.draw());
    this.panel = new PlacePanel(
      runs,
      () => this.refresh(),
      (day) => this.player.goTo(nearestIndex(this.layer.times, day)),
    );
    offer(
      byId("run"),
      runs.map((run, k) => [k, run.name]),
      0,
    );
    byId("run").parentElement.hidden = runs.length < 2;
    this.listen();
  }

  listen() {
    const on = (id, event, action) => byId(id).addEventListener(event, action);
    const move =
      (action) =>
      (...values) => {
        action(...values);
        this.request ??= requestAnimationFrame(() => this.draw());
      };
    on("run", "change", ({ target }) => this.select(this.runs[target.value]));
    on("field", "change", ({ target }) => {
      this.panel.wanted = null;
      this.select(this.runs[byId("run").value], target.value);
    });
    on("logarithmic", "change", () => this.refresh());
    on("place", "change", ({ target }) => this.goTo(this.run.districts[target.value] ?? null));
    on(
      "zoom-in",
      "click",
      move(() => this.view.zoom(2)),
    );
    on(
      "zoom-out",
      "click",
      move(() => this.view.zoom(0.5)),
    );
    on(
      "zoom-reset",
      "click",
      move(() => {
        this.view.reset();
        this.view.mount();
      }),
    );
    listenForGestures(byId("view"), {
      point: (position) => {
        this.pointer = position;
        this.read();
      },
      choose: (position) => this.choose(this.view.spotAt(position)),
      drag: move((dx, dy) => this.view.drag(dx, dy)),
      zoom: move((factor, position) => this.view.zoom(factor, position)),
    });
    // A phone's height changes as it scrolls, which is no reason to draw again.
    let width = innerWidth;
    addEventListener("resize", () => {
      if (innerWidth === width || byId("view").clientWidth < 100) return;
      [width, this.pointer] = [innerWidth, null];
      this.view.mount();
      this.refresh();
    });
  }

  /** Show a run's layer: this one if it has it, or else its first. */
  async select(run, key = this.layer?.key) {
    const layer = (this.coming = run.layers.find((own) => own.key === key) ?? run.layers[0]);
    byId("explorer").setAttribute("aria-busy", true);
    await layer.load();
    if (this.coming !== layer) return;
    if (run.shape !== this.run?.shape) {
      [this.view, this.point] = [this.views.get(run.shape), null];
      this.view.mount();
      offer(byId("place"), [[-1, "Whole domain"], ...run.districts.entries()], -1);
      byId("place").parentElement.hidden = !run.districts.length;
      byId("clicked").textContent = run.districts.length ? "district" : "place";
    }
    if (!run.districts.includes(this.district)) this.district = null;
    Object.assign(this, { run, layer });
    byId("run").value = this.runs.indexOf(run);
    offer(
      byId("field"),
      run.layers.map((own) => [own.key, own.title]),
      layer.key,
    );
    const notes = [...run.notes, ...run.series.notes, precisionNote(layer)];
    byId("notes").textContent = notes.join(" ");
    this.player.offer(layer);
    this.refresh();
    byId("explorer").setAttribute("aria-busy", false);
  }

  /** A further click on districts that overlap takes the next of them. */
  choose(spot) {
    const names = spot
      ? this.run.shape.districtsOf(spot.patch).map((k) => this.run.districts[k])
      : [];
    this.district = names[(names.indexOf(this.district) + 1) % names.length] ?? null;
    this.point = names.length ? null : spot;
    this.refresh();
  }

  /** Choose a district by name, and bring it into view. */
  goTo(district) {
    Object.assign(this, { district, point: null, pointer: null });
    const bounds = this.run.shape.boundsOf(this.run.districts.indexOf(district));
    if (bounds) this.view.frame(bounds);
    else this.view.reset();
    this.view.mount();
    this.refresh();
  }

  /** For a click in a table. */
  async reveal(name, index) {
    const run = this.runs.find((own) => own.name === name);
    if (!run) return;
    await this.select(run);
    this.goTo(run.districts[index] ?? null);
    byId("explorer").scrollIntoView();
    byId("view").focus({ preventScroll: true });
  }

  /** All that does not change with the time. */
  refresh() {
    const { run, layer } = this;
    const family = this.runs
      .flatMap((own) => own.layers)
      .filter((own) => own.family === layer.family);
    const ranges = family.map(({ range }) => range);
    this.scale = new Scale(layer.scale, ranges, byId("logarithmic").checked, this.palettes);
    byId("logarithmic").disabled = !this.scale.canBeLogarithmic;
    byId("legend").classList.toggle("plain", run.shape.kind === "line");
    drawLegend(byId("legend"), this.scale, layer);
    byId("place").value = run.districts.indexOf(this.district);
    this.panel.show(run, layer, this.district, this.point);
    this.draw();
  }

  draw() {
    const { run, layer, scale, player } = this;
    this.request = null;
    const district = run.districts.indexOf(this.district);
    this.view.draw({
      picture: layer.picture(player.frame),
      scale,
      district,
      layer,
      colour: run.colour,
    });
    byId("view").classList.toggle("movable", this.view.isMovable);
    this.panel.showTime(player.time);
    this.read();
  }

  read() {
    const asked = this.pointer && this.view.spotAt(this.pointer);
    this.view.mark(
      showReadout(byId("readout"), this.layer, this.player.frame, asked),
      this.pointer,
    );
  }
}
