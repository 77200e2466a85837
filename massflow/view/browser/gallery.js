// One value on several panels side by side, with one colour scale, scale bars and outlines.

const REGION_COLOURS = ["#ff5c4d", "#7fdbff", "#ff9ff3", "#ffa51f", "#b08cff", "#b5651d", "#f012be", "#c7f9cc"];
const [GAP, TITLE, SCALE_BAR, LEGEND_LINE, SMALLEST] = [12, 16, 18, 20, 80];
const UNKNOWN = new Uint32Array(Uint8Array.of(232, 234, 238, 255).buffer)[0];

/** Where the colour scale ends: this percentile of the absolute values that are not zero. */
function upperLimit(values, percentile) {
  const sizes = new Float32Array(values.length);
  let [count, most] = [0, 0];
  for (let k = 0; k < values.length; k++) {
    const size = Math.abs(values[k]);
    if (size > 0) (sizes[count++] = size), (most = Math.max(most, size));
  }
  if (!count || percentile === 100) return { high: most || 1, clipped: false };
  // Positive floats sort as their bits do, so counting the leading bits spares most of the sort.
  const bits = new Uint32Array(sizes.buffer, 0, count);
  const counts = new Uint32Array(1 << 15);
  for (let k = 0; k < count; k++) counts[bits[k] >> 16]++;
  let [rank, bin] = [Math.floor((percentile / 100) * (count - 1)), 0];
  while (rank >= counts[bin]) rank -= counts[bin++];
  const near = new Float32Array(counts[bin]);
  for (let k = 0, n = 0; k < count; k++) if (bits[k] >> 16 === bin) near[n++] = sizes[k];
  const high = near.sort()[rank];
  return { high, clipped: most > high };
}

/** A z plane of a slide, or the part of it that holds one sample. */
class Panel {
  constructor(study, described) {
    Object.assign(this, described, { study, slide: study.slides[described.slide], sample: study.samples[described.sample] });
    [this.rows, this.columns] = described.shape;
    this.tallness = (this.aspect * this.rows) / this.columns;
    this.title = (this.sample ?? this.slide).name + (this.z === null ? "" : `, z = ${this.z}`);
    this.grid = new Int32Array(this.rows * this.columns).fill(-1);
    this.cells.forEach((cell, k) => (this.grid[cell] = this.pixels[k]));
  }

  picture(values, { low, high, colours }) {
    this.canvas ??= element("canvas", { width: this.columns, height: this.rows });
    this.data ??= new ImageData(this.columns, this.rows);
    const [out, { cells, pixels }, factor] = [new Uint32Array(this.data.data.buffer), this, 255 / (high - low)];
    for (let k = 0; k < cells.length; k++) {
      const level = (values[pixels[k]] - low) * factor;
      out[cells[k]] = level === level ? colours[level > 255 ? 255 : level > 0 ? (level + 0.5) | 0 : 0] : UNKNOWN;
    }
    this.canvas.getContext("2d", { willReadFrequently: true }).putImageData(this.data, 0, 0);
    return this.canvas;
  }

  /** For each label but 0, the edges around its pixels, moved inwards by a part of a pixel. */
  edges(labels, inset) {
    const { rows, columns, grid } = this;
    const paths = new Map();
    const at = (x, y) => (x < 0 || y < 0 || x >= columns || y >= rows ? 0 : labels[grid[y * columns + x]]);
    for (const cell of this.cells) {
      const [x, y, own] = [cell % columns, Math.floor(cell / columns), labels[grid[cell]]];
      if (!own) continue;
      if (!paths.has(own)) paths.set(own, new Path2D());
      const path = paths.get(own);
      const [west, east] = [at(x - 1, y) !== own, at(x + 1, y) !== own];
      const [north, south] = [at(x, y - 1) !== own, at(x, y + 1) !== own];
      if (!(west || east || north || south)) continue;
      const line = (x0, y0, x1, y1) => (path.moveTo(x0, y0), path.lineTo(x1, y1));
      // An edge ends short at an outer corner, and reaches on at an inner one.
      const end = (open, dx, dy) => (open ? inset : at(x + dx, y + dy) === own ? -inset : 0);
      for (const [open, d] of [[west, -1], [east, 1]]) {
        const across = x + 0.5 + d * (0.5 - inset);
        if (open) line(across, y + end(north, d, -1), across, y + 1 - end(south, d, 1));
      }
      for (const [open, d] of [[north, -1], [south, 1]]) {
        const down = y + 0.5 + d * (0.5 - inset);
        if (open) line(x + end(west, -1, d), down, x + 1 - end(east, 1, d), down);
      }
    }
    return paths;
  }

  /** The outlines of the tissue and the regions at this size, each with its colour. */
  outlines(width, height) {
    if (this.traced?.width !== width) {
      const { pixels, regionColours } = this.study;
      const toScreen = new DOMMatrix().scale(width / this.columns, height / this.rows);
      const traced = (labels, inset, colourOf) => Array.from(this.edges(labels, inset), ([label, path]) => {
        const scaled = new Path2D();
        scaled.addPath(path, toScreen);
        return [scaled, colourOf(label)];
      });
      const inset = Math.min(0.4, (1.2 * this.columns) / width);
      this.traced = {
        width,
        tissue: this.slide.margin ? traced(pixels.tissue, 0, () => "#fff") : [],
        regions: traced(pixels.region, inset, (label) => regionColours[label - 1]),
      };
    }
    return this.traced;
  }

  /** The number of each section and its middle, as shares of the sides; none if the slide has one. */
  get sections() {
    if (this.middles || this.slide.sections < 2) return this.middles ?? [];
    const sums = new Map();
    this.cells.forEach((cell, k) => {
      const number = this.study.pixels.section[this.pixels[k]];
      const [x, y, count] = sums.get(number) ?? [0, 0, 0];
      if (number) sums.set(number, [x + (cell % this.columns) + 0.5, y + Math.floor(cell / this.columns) + 0.5, count + 1]);
    });
    return (this.middles = Array.from(sums, ([number, [x, y, count]]) => [number, x / count / this.columns, y / count / this.rows]));
  }

  /** The pixel at these shares of the width and the height, and its place in words. */
  at(across, down) {
    const [x, y] = [Math.floor(across * this.columns), Math.floor(down * this.rows)];
    const pixel = this.grid[y * this.columns + x];
    if (!(pixel >= 0)) return null;
    const { region, tissue, section } = this.study.pixels;
    const place = [
      `${this.stride > 1 ? "near " : ""}x=${this.xs[x]}`,
      `y=${this.ys[y]}`,
      this.slide.sections > 1 && section[pixel] && `section ${section[pixel]}`,
      this.study.regions[region[pixel] - 1],
      this.slide.margin && !tissue[pixel] && "off the tissue",
    ];
    return { pixel, place: `${this.title}: ${place.filter(Boolean).join(", ")}` };
  }
}

/** The number of columns with which the panels are largest, and the size of a place for one. */
function arrangement(panels, width, height, above) {
  const tallness = clamp(Math.max(...panels.map((panel) => panel.tallness)), 0.05, 4);
  let best;
  for (let columns = 1; columns <= panels.length; columns++) {
    const [rows, room] = [Math.ceil(panels.length / columns), (width + GAP) / columns - GAP];
    if (best && room < SMALLEST) break;
    const size = Math.min(room, Math.max((height / rows - above - SCALE_BAR) / tallness, SMALLEST));
    if (!best || size >= best.size) best = { columns, rows, size, room, tall: size * tallness };
  }
  return best;
}

/**
 * `draw` takes a `look`, which has
 * - `values`: one for each pixel, and `describe`, which puts a pixel's value into words;
 * - the colour scale: `low`, `high`, `colours`, `clipped` and `label`, and any `keys` for the legend;
 * - switches for `tissue`, `regions`, `sections` and `titles`;
 * - optionally `groupOf`, which gives the group to write above a panel's title.
 */
class Gallery {
  constructor(canvas, panels, height) {
    Object.assign(this, { canvas, panels, height, boxes: [], alone: null });
    canvas.onpointermove = canvas.onpointerdown = (event) => this.read((this.hover = event));
    canvas.onpointerleave = (event) => {
      this.hover = null;
      if (event.pointerType !== "touch") point(event);
    };
    canvas.onclick = (event) => {
      if (this.panels.length === 1) return;
      this.alone = this.alone ? null : this.under(event)?.panel;
      this.draw();
      this.read(this.hover ?? event);
    };
  }

  /** The panel under the pointer, and where in it, as shares of its sides. */
  under({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return this.boxes
      .map(({ panel, x, y, width, height }) => ({ panel, across: (clientX - left - x) / width, down: (clientY - top - y) / height }))
      .find(({ across, down }) => across >= 0 && across < 1 && down >= 0 && down < 1);
  }

  read(event) {
    const under = this.under(event);
    const found = under?.panel.at(under.across, under.down);
    point(event, found && `${this.look.describe(found.pixel)}\n${found.place}`);
  }

  draw(look = this.look) {
    this.look = look;
    if (look && this.canvas.clientWidth) this.boxes = this.paint(this.canvas, devicePixelRatio);
    if (this.hover) this.read(this.hover);
  }

  /** A canvas for a file: sharper, with a heading and a border. */
  picture(heading) {
    const [drawn, density] = [element("canvas"), Math.max(3, Math.ceil(2100 / this.canvas.clientWidth))];
    this.paint(drawn, density);
    const [canvas, width, height] = [element("canvas"), drawn.width / density, drawn.height / density];
    const pen = blank(canvas, width + 24, height + 46, density);
    pen.drawImage(drawn, 12, 36, width, height);
    pen.font = "600 16px system-ui, sans-serif";
    write(pen, heading, 12, 26, { colour: INK, room: width });
    return canvas;
  }

  paint(canvas, density) {
    const [{ look }, width] = [this, this.canvas.clientWidth];
    const panels = this.alone ? [this.alone] : this.panels;
    const above = look.titles ? TITLE * (look.groupOf ? 2 : 1) + 2 : 0;
    const { columns, rows, size, room, tall } = arrangement(panels, width, this.height(), above);
    const [stepX, stepY] = [Math.min(room, Math.max(size, 180)) + GAP, above + tall + SCALE_BAR];
    const { keys, height } = this.legend(panels, width);
    const pen = blank(canvas, width, rows * stepY + height, density);
    const boxes = panels.map((panel, k) => {
      const wide = Math.min(size, tall / panel.tallness);
      const [x, y] = [(k % columns) * stepX, Math.floor(k / columns) * stepY + above].map(Math.round);
      return { panel, x, y, width: Math.max(Math.round(wide), 1), height: Math.max(Math.round(wide * panel.tallness), 1) };
    });
    if (look.titles) this.paintTitles(pen, boxes, panels.length > 1 ? stepX - GAP : width);
    for (const box of boxes) this.paintPanel(pen, box, density);
    pen.translate(0, rows * stepY + 4);
    if (look.label) this.paintScale(pen, width);
    for (const { name, colour, x, y } of keys) {
      pen.fillStyle = pen.strokeStyle = GREY;
      pen.fillRect(x, y + 1, 12, 10);
      pen.fillStyle = colour;
      pen.fillRect(x + 1, y + 2, 10, 8);
      write(pen, name, x + 17, y + 10, { room: 160 });
    }
    return boxes;
  }

  paintTitles(pen, boxes, room) {
    const { groupOf } = this.look;
    const odd = boxes.map(({ panel }) => (panel.sample ?? panel.slide).odd);
    const names = distinctLabels(pen, boxes.map(({ panel }) => panel.title), room - 16 * odd.some(Boolean));
    boxes.forEach(({ x, y }, k) => write(pen, (odd[k] ? "⚠ " : "") + names[k], x, y - 5, { colour: odd[k] ? ORANGE : INK }));
    if (!groupOf) return;
    pen.font = `600 ${FONT}`;
    const groups = distinctLabels(pen, boxes.map(({ panel }) => groupOf(panel)), room);
    boxes.forEach(({ x, y }, k) => write(pen, groups[k], x, y - 4 - TITLE, { colour: INK }));
    pen.font = FONT;
  }

  paintPanel(pen, { panel, x, y, width, height }, density) {
    const { look } = this;
    pen.save();
    pen.translate(x, y);
    pen.imageSmoothingEnabled = width * density < panel.columns;
    pen.drawImage(panel.picture(look.values, look), 0, 0, width, height);
    Object.assign(pen, { lineWidth: width < 200 ? 0.8 : 1.25, lineCap: "square" });
    for (const kind of ["tissue", "regions"].filter((kind) => look[kind])) {
      for (const [path, colour] of panel.outlines(width, height)[kind]) {
        pen.strokeStyle = colour;
        pen.stroke(path);
      }
    }
    Object.assign(pen, { font: `600 ${FONT}`, strokeStyle: INK, lineWidth: 3, lineJoin: "round", textAlign: "center" });
    for (const [number, across, down] of look.sections && panel.whole ? panel.sections : []) {
      pen.strokeText(number, across * width, down * height + 4);
      write(pen, `${number}`, across * width, down * height + 4, { align: "center", colour: "#fff" });
    }
    const length = (panel.bar[0] / panel.stride / panel.columns) * width;
    pen.fillStyle = INK;
    pen.fillRect(0, height + 7, length, 2);
    pen.font = "11px system-ui, sans-serif";
    write(pen, panel.bar[1] + (panel.narrowed ? ", gaps narrowed" : ""), length + 5, height + 12);
    pen.restore();
  }

  /** The keys, each with its place beside the colour scale or under it; and the height of it all. */
  legend(panels, width) {
    const [{ look }, pen] = [this, this.canvas.getContext("2d")];
    const { regions, regionColours } = panels[0].study;
    const drawn = [...new Set(look.regions ? panels.flatMap(({ slide }) => slide.regions) : [])];
    const entries = [
      ...(look.keys ?? []),
      ...(look.tissue && panels.some(({ slide }) => slide.margin) ? [["tissue outline", "#fff"]] : []),
      // With more regions than colours, only the pointer can name them.
      ...(new Set(drawn.map((k) => regionColours[k])).size < drawn.length ? [] : drawn.map((k) => [regions[k], regionColours[k]])),
    ];
    pen.font = FONT;
    const beside = look.label && width > 620;
    const start = beside ? 400 : 0;
    let [x, y] = [start, look.label && !beside ? 46 : 0];
    const keys = entries.map(([name, colour]) => {
      const length = 30 + Math.min(pen.measureText(name).width, 160);
      if (x > start && x + length > width) [x, y] = [start, y + LEGEND_LINE];
      return { name, colour, x: (x += length) - length, y };
    });
    return { keys, height: Math.max(look.label ? 48 : 0, keys.length ? y + LEGEND_LINE : 0) };
  }

  paintScale(pen, width) {
    const { low, high, colours, clipped, label } = this.look;
    const [length, strip] = [Math.min(width, 370), element("canvas", { width: 256, height: 1 })];
    strip.getContext("2d", { willReadFrequently: true }).putImageData(new ImageData(new Uint8ClampedArray(colours.buffer), 256), 0, 0);
    pen.drawImage(strip, 0, 0, length, 11);
    write(pen, (clipped && low ? "≤ " : "") + figure(low), 0, 25, { colour: INK });
    write(pen, figure((low + high) / 2), length / 2, 25, { colour: INK, align: "center" });
    write(pen, (clipped ? "≥ " : "") + figure(high), length, 25, { colour: INK, align: "right" });
    write(pen, label, 0, 40, { room: width > 620 ? 390 : width });
  }
}
