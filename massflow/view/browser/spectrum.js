// The mean spectrum, with the ions' windows on it.

class Spectrum {
  /** `choose` is given the ion that is clicked. */
  constructor(canvas, study, choose) {
    Object.assign(this, { canvas, ions: study.ions, bins: study.spectrum, chosen: null });
    const { all, left, right } = study.ions;
    const [low, high] = [left[all[0]], right[all.at(-1)]];
    this.range = this.whole = [low - 0.02 * (high - low), high + 0.02 * (high - low)];
    this.tops = Float32Array.from(left, (_, ion) => (this.bins ? this.tallest(left[ion], right[ion]) : study.ions.mean[ion]));
    canvas.addEventListener("pointermove", (event) => {
      const ion = this.ionAt(event.offsetX);
      point(event, ion === null ? "" : `m/z ${this.ions.mz[ion].toFixed(4)}`);
    });
    canvas.addEventListener("pointerleave", point);
    canvas.onclick = (event) => {
      const ion = this.dragged ? null : this.ionAt(event.offsetX);
      if (ion !== null) choose(ion);
    };
  }

  binAt(mz) {
    const { log, step, first } = this.bins;
    return (log ? Math.log(Math.max(mz, 1e-9)) : mz) / step - first;
  }

  mzOf(bin) {
    const { log, step, first } = this.bins;
    return log ? Math.exp((first + bin) * step) : (first + bin) * step;
  }

  tallest(low, high) {
    const { heights } = this.bins;
    const last = Math.min(Math.round(this.binAt(high)), heights.length - 1);
    let top = 0;
    for (let k = Math.max(Math.round(this.binAt(low)), 0); k <= last; k++) top = Math.max(top, heights[k]);
    return top;
  }

  /** The ion in whose window this place lies, if that is wide enough to aim at; or the tallest near it. */
  ionAt(place) {
    if (!this.frame) return null;
    const [{ left, right }, { x }] = [this.ions, this.frame];
    const near = this.visible.filter((ion) => x(left[ion]) - 5 <= place && place <= x(right[ion]) + 5);
    const aimed = near.find((ion) => x(left[ion]) <= place && place <= x(right[ion]) && x(right[ion]) - x(left[ion]) > 5);
    return aimed ?? near.reduce((a, b) => (a === null || this.tops[b] > this.tops[a] ? b : a), null);
  }

  draw() {
    const [{ ions, chosen }, [low, high]] = [this, this.range];
    this.visible = ions.all.filter((ion) => ions.right[ion] >= low && ions.left[ion] <= high);
    let top = this.bins ? this.tallest(low, high) : Math.max(0, ...this.visible.map((ion) => this.tops[ion] || 0));
    if (this.ceiling) top = Math.min(top, this.ceiling);
    const { pen, x, y, floor } = (this.frame = axes(this.canvas, this.range, [0, 1.08 * top || 1]));
    for (const ion of this.visible) {
      const [from, width] = [x(ions.left[ion]), x(ions.right[ion]) - x(ions.left[ion])];
      if (width <= 3 && ion !== chosen) continue;
      pen.fillStyle = ion === chosen ? "#d55e0030" : "#0072b216";
      if (width > 3) pen.fillRect(from, 0, width, floor);
      else pen.fillRect(from + width / 2 - 2, 0, 4, floor);
    }
    Object.assign(pen, { strokeStyle: BLUE, lineWidth: 1, lineJoin: "round" });
    pen.beginPath();
    if (this.bins && !this.binsTooCoarse()) this.trace();
    else for (const ion of this.visible) pen.moveTo(x(ions.mz[ion]), floor), pen.lineTo(x(ions.mz[ion]), y(this.tops[ion]));
    pen.stroke();
    if (chosen === null) return;
    pen.beginPath();
    pen.fillStyle = ORANGE;
    pen.arc(x(ions.mz[chosen]), Math.max(y(this.tops[chosen]), 4), 3, 0, 2 * Math.PI);
    pen.fill();
  }

  /** Whether a close view of a window narrower than two bins, as in a peak table, would show its peak beside it. */
  binsTooCoarse() {
    const [{ ions, chosen }, bins] = [this, (low, high) => this.binAt(high) - this.binAt(low)];
    return chosen !== null && bins(ions.left[chosen], ions.right[chosen]) < 2 && bins(...this.range) < 12;
  }

  /** Through every bin; where they are denser than the screen, through each column's extremes. */
  trace() {
    const [{ pen, x, y, left, right, mzAt }, { heights }] = [this.frame, this.bins];
    const within = (bin) => clamp(bin, 0, heights.length - 1);
    const [first, last] = [within(Math.floor(this.binAt(this.range[0]))), within(Math.ceil(this.binAt(this.range[1])))];
    if (last - first < 2 * (right - left)) {
      for (let k = first; k <= last; k++) pen.lineTo(x(this.mzOf(k)), y(heights[k]));
      return;
    }
    for (let column = left, k = first; column < right; column++) {
      let [least, most] = [heights[within(k)], heights[within(k)]];
      for (const end = within(this.binAt(mzAt(column + 1))); k < end; k++) {
        least = Math.min(least, heights[k]);
        most = Math.max(most, heights[k]);
      }
      for (const height of [least, most, least]) pen.lineTo(column + 0.5, y(height));
    }
  }

  zoom(low, high) {
    const [start, end] = this.whole;
    const span = clamp(high - low, 1e-5 * Math.abs(high) || 1e-5, end - start);
    const from = clamp((low + high - span) / 2, start, end - span);
    this.range = [from, from + span];
    this.draw();
  }

  /** Marks an ion, and brings it into view without a change of zoom. */
  follow(ion) {
    const [mz, [low, high]] = [this.ions.mz[(this.chosen = ion)], this.range];
    if (mz > low && mz < high) this.draw();
    else this.zoom(mz - (high - low) / 2, mz + (high - low) / 2);
  }

  /** Only an ion's window and its surroundings, in which a tall neighbour may be cut off. */
  closeUp(ion) {
    const { left, right } = this.ions;
    const margin = 2.5 * (right[ion] - left[ion]);
    Object.assign(this, { chosen: ion, range: [left[ion] - margin, right[ion] + margin], ceiling: 3 * this.tops[ion] });
    this.draw();
  }

  /** By a drag or the wheel. With nothing to zoom out of, the wheel scrolls the page. */
  allowZoom(reset) {
    const { canvas } = this;
    let start = null;
    canvas.onpointerdown = (event) => {
      [start, this.dragged] = [event.offsetX, false];
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = ({ offsetX }) => {
      if (start === null || !(this.dragged ||= Math.abs(offsetX - start) > 4)) return;
      this.draw();
      this.frame.pen.fillStyle = "#1f243022";
      this.frame.pen.fillRect(start, 0, offsetX - start, this.frame.floor);
    };
    canvas.onpointerup = ({ offsetX }) => {
      if (this.dragged && start !== null) this.zoom(...[start, offsetX].sort((a, b) => a - b).map(this.frame.mzAt));
      start = null;
    };
    canvas.onpointercancel = () => ((start = null), this.draw());
    canvas.addEventListener("wheel", (event) => {
      const [[low, high], mz] = [this.range, this.frame.mzAt(event.offsetX)];
      if (event.deltaY > 0 && high - low >= 0.999 * (this.whole[1] - this.whole[0])) return;
      event.preventDefault();
      const factor = Math.exp(clamp(event.deltaY, -120, 120) * (event.ctrlKey ? 0.01 : 0.003));
      const moved = (event.deltaX / canvas.clientWidth) * (high - low);
      this.zoom(mz + (low - mz) * factor + moved, mz + (high - mz) * factor + moved);
    }, { passive: false });
    canvas.ondblclick = reset.onclick = () => this.zoom(...this.whole);
  }
}
