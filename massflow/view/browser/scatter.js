// A scatter plot with a tooltip. The points are drawn once, so that moving the ring on one is quick.

const REACH = 12; // of the pointer, in CSS pixels

/** The range of the values, with room at both ends. */
function padded(values, ...included) {
  let [low, high] = [Math.min(...included), Math.max(...included)];
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  const room = 0.06 * (high - low) || 1;
  return [low - room, high + room];
}

class Scatter {
  /** `describe` and `choose` are given the number of a point. */
  constructor(canvas, describe, choose) {
    Object.assign(this, { canvas, points: element("canvas"), marked: null });
    canvas.onpointermove = (event) => {
      const k = this.pointAt(event);
      canvas.style.cursor = k === null || !choose ? "" : "pointer";
      point(event, k === null ? "" : describe(k));
    };
    canvas.onpointerleave = point;
    canvas.onclick = (event) => {
      const k = this.pointAt(event);
      if (k !== null) choose?.(k);
    };
  }

  pointAt({ offsetX, offsetY }) {
    let [found, least] = [null, REACH];
    this.across?.forEach((x, k) => {
      const distance = Math.hypot(x - offsetX, this.down[k] - offsetY);
      if (distance < least) [found, least] = [k, distance];
    });
    return found;
  }

  /** `look` has `xs` and `ys`, the `ranges` and `titles` of both, a `radius` and `colourOf` a point. */
  draw(look = this.look) {
    const { xs, ys, ranges: [[low, high], [bottom, top]], titles, radius, colourOf } = (this.look = look);
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    if (!width) return;
    const pen = blank(this.points, width, height);
    const [left, right, floor] = [46, width - 6, height - 34];
    const x = (value) => left + ((value - low) / (high - low)) * (right - left);
    const y = (value) => floor - ((value - bottom) / (top - bottom)) * (floor - 4);
    for (const [value, label] of ticks(low, high, (right - left) / 50)) {
      write(pen, label, x(value), floor + 14, { align: "center" });
      gridLine(pen, value, x(value) - 0.5, 4, 1, floor - 4);
    }
    for (const [value, label] of ticks(bottom, top, floor / 26)) {
      write(pen, label, left - 5, y(value) + 4, { align: "right" });
      gridLine(pen, value, left, y(value) - 0.5, right - left, 1);
    }
    write(pen, titles[0], (left + right) / 2, height - 4, { align: "center", room: right - left });
    pen.save();
    pen.rotate(-Math.PI / 2);
    write(pen, titles[1], -floor / 2, 11, { align: "center", room: floor });
    pen.restore();
    [this.across, this.down] = [Float32Array.from(xs, x), Float32Array.from(ys, y)];
    this.across.forEach((across, k) => {
      if (Number.isNaN(across + this.down[k])) return;
      pen.fillStyle = colourOf(k);
      pen.beginPath();
      pen.arc(across, this.down[k], radius, 0, 2 * Math.PI);
      pen.fill();
    });
    this.mark();
  }

  mark(k = this.marked) {
    this.marked = k;
    if (!this.across) return;
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const pen = blank(this.canvas, width, height);
    pen.drawImage(this.points, 0, 0, width, height);
    Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5 });
    pen.arc(this.across[k], this.down[k], this.look.radius + 3.5, 0, 2 * Math.PI); // none if unknown
    pen.stroke();
  }
}
