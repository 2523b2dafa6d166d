// The time slider, with play and pause. Nothing moves until it is asked to.

class Player {
  constructor(onChange) {
    [this.slider, this.button, this.onChange] = [byId("time"), byId("play"), onChange];
    this.timer = null;
    this.slider.addEventListener("input", () => this.goTo(this.frame));
    this.button.addEventListener("click", () => (this.timer === null ? this.play() : this.pause()));
  }

  get frame() {
    return Number(this.slider.value);
  }

  get time() {
    return this.times[this.frame];
  }

  /** Stays as near as it can to the time that it was at, and at first goes to the last. */
  offer({ times, labels }) {
    if (this.times?.length > 1) this.remembered = this.time;
    Object.assign(this, { times, labels });
    this.slider.max = times.length - 1;
    this.slider.value = nearestIndex(times, this.remembered ?? times.at(-1));
    this.slider.hidden = this.button.hidden = times.length < 2;
    byId("player").hidden = !labels[0];
    if (times.length < 2) this.pause();
    this.label();
  }

  label() {
    byId("date").textContent = capitalised(this.labels[this.frame]);
    this.slider.setAttribute("aria-valuetext", this.labels[this.frame]);
  }

  show(frame) {
    this.slider.value = frame;
    this.label();
    this.onChange();
  }

  goTo(frame) {
    this.pause();
    this.show(frame);
  }

  play() {
    const isLast = () => this.frame === this.times.length - 1;
    const wait = clamp(8000 / this.times.length, 40, 500);
    const step = () => {
      this.show(isLast() ? 0 : this.frame + 1);
      if (isLast()) this.pause();
      else this.timer = setTimeout(step, wait);
    };
    this.setPlaying(true);
    step();
  }

  pause() {
    clearTimeout(this.timer);
    this.timer = null;
    this.setPlaying(false);
  }

  setPlaying(isPlaying) {
    this.button.textContent = isPlaying ? "Pause" : "Play";
    // A screen reader should not read out every frame.
    byId("readout").setAttribute("aria-live", isPlaying ? "off" : "polite");
  }
}
