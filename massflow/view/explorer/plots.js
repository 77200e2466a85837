// The explorer's plots of spectra. It follows browser/text.js and browser/canvas.js in one module.

const LEFT = 62, MARGIN = 24, UNDER = 24; // the room beside and under the curves
const STRIP = [46, 6]; // the bottom and the top of the raw spectrum at its full height
const LABELS = 12, LABEL_WIDTH = 56;
const CURVES = ["raw", "corrected", "baseline"];

function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

/** Without separators, so that it can be typed back. */
const plain = (value, digits) => `${Number(value.toPrecision(digits))}`;

function span(values) {
  const finite = values.filter(Number.isFinite);
  if (!finite.length) return [0, 1];
  const low = Math.min(...finite), high = Math.max(...finite);
  return [low, high > low ? high : low + (Math.abs(low) || 1)];
}

// Pairs of little-endian doubles.
function points(view) {
  return Array.from({ length: (view?.byteLength ?? 0) / 16 }, (_, i) => [
    view.getFloat64(16 * i, true),
    view.getFloat64(16 * i + 8, true),
  ]);
}

// NaN lifts the pen.
function line(curve, x, y) {
  const steps = curve.map(([mz, value], i) => {
    if (Number.isNaN(value)) return "";
    return i && !Number.isNaN(curve[i - 1][1]) ? `L${x(mz)},${y(value)}` : `M${x(mz)},${y(value)}h0`;
  });
  return steps.join("");
}

// A mark over each peak, or at the top for one that is cut off. The tallest get their m/z.
function marks(peaks, curve, x, y, [low, high], [bottom, ceiling]) {
  const near = (1.5 * (high - low)) / (x(high) - x(low));
  const decimals = clamp(4 - Math.floor(Math.log10(high - low)), 2, 5), labelled = [];
  return peaks.toSorted((a, b) => b[1] - a[1]).flatMap(([mz, height]) => {
    // A height is over the local background, so the curve may be higher.
    const top = curve.reduce((most, point) => (point[1] > most && Math.abs(point[0] - mz) < near ? point[1] : most), height);
    const at = Number(x(mz)), tip = clamp(y(top), ceiling, bottom) - 2;
    const mark = shape("polygon", { points: `${at},${tip} ${at - 3.5},${tip - 6} ${at + 3.5},${tip - 6}` });
    mark.append(shape("title", {}, `${plain(mz, 9)}, height ${figure(height, 4)}`));
    if (labelled.length === LABELS || labelled.some((other) => Math.abs(other - at) < LABEL_WIDTH)) return [mark];
    labelled.push(at);
    return [mark, shape("text", { x: Math.max(at, LEFT + 20), y: tip - 9, "text-anchor": "middle" }, mz.toFixed(decimals))];
  });
}

const plotMarkup = (name, height, top) => `
  <svg class="plot ${name}" height="${height}" data-top="${top}">
    <rect class="window" height="${height - UNDER}"/>
    <g class="axes"></g>
    <svg y="${top}" height="${height - top}">
      <g transform="translate(0 ${-top})">${CURVES.map((curve) => `<path class="${curve}"/>`).join("")}</g>
    </svg>
    <path class="whole"/>
    <g class="peaks"></g>
    <rect class="selection" height="${height - UNDER}"/>
  </svg>`;

const sidesOf = (plot) => [LEFT, Math.max(plot.clientWidth - MARGIN, LEFT + 1)];

/** Shades a rectangle of a plot between two places, wide enough to be seen. */
function shade(rectangle, ends) {
  const width = ends ? Math.max(ends[1] - ends[0], 3) : 0;
  rectangle.setAttribute("x", ends ? (ends[0] + ends[1] - width) / 2 : 0);
  rectangle.setAttribute("width", width);
}

/** One unit is one pixel of the screen, so that text keeps its size in a narrow window. */
function drawPlot(plot, curves, across, { up, peaks = [], strip, band }) {
  const part = (selector) => plot.querySelector(selector), sides = sidesOf(plot);
  const height = Number(plot.getAttribute("height")), floors = [height - UNDER, Number(plot.dataset.top)];
  const whole = span([0, ...curves.flat().map(([, value]) => value)]);
  up ||= whole;
  const x = (mz) => scale(mz, across, sides).toFixed(1);
  const y = (value) => scale(value, up, floors).toFixed(1);
  const inStrip = (value) => scale(value, whole, STRIP).toFixed(1);
  const level = (value, at) => shape("text", { x: LEFT - 6, y: at, dy: 4, "text-anchor": "end" }, figure(value, 3));
  CURVES.forEach((name, i) => part(`.${name}`).setAttribute("d", line(curves[i] ?? [], x, y)));
  part(".whole").setAttribute("d", strip ? line(curves[0], x, inStrip) : "");
  part(".peaks").replaceChildren(...marks(peaks, curves[1] ?? [], x, y, across, floors));
  shade(part(".window"), band?.map((mz) => clamp(Number(x(mz)), ...sides)));
  part(".axes").replaceChildren(
    ...ticks(...across, (sides[1] - LEFT) / 80).flatMap(([mz, label]) => [
      shape("line", { x1: x(mz), x2: x(mz), y1: floors[0], y2: floors[0] + 5 }),
      shape("text", { x: x(mz), y: height - 6, "text-anchor": "middle" }, label),
    ]),
    ...ticks(...up, (floors[0] - floors[1]) / 28).flatMap(([value]) => [
      shape("line", { x1: LEFT, x2: sides[1], y1: y(value), y2: y(value) }),
      level(value, y(value)),
    ]),
    ...(strip ? whole.map((value) => level(value, inStrip(value))) : []),
  );
  plot.across = across;
}

/** Tells the m/z range of a drag, or that within a few pixels of a click. */
function followPointer(plot, dragged, clicked) {
  let start = null;
  const ends = (event) => {
    const at = clamp(event.clientX - plot.getBoundingClientRect().left, ...sidesOf(plot));
    start ??= at;
    return [Math.min(at, start), Math.max(at, start)];
  };
  const inMz = (places) => places.map((at) => scale(at, sidesOf(plot), plot.across));
  plot.onpointerdown = (event) => {
    if (event.button || !plot.across) return;
    plot.setPointerCapture(event.pointerId);
    ends(event);
  };
  plot.onpointermove = (event) => start !== null && shade(plot.querySelector(".selection"), ends(event));
  plot.onpointerup = (event) => {
    if (start === null) return;
    const [from, to] = ends(event);
    if (to - from > 3) dragged(inMz([from, to]));
    else clicked?.(...inMz([from - 5, to + 5]));
  };
  plot.onlostpointercapture = () => {
    start = null;
    shade(plot.querySelector(".selection"), null);
  };
}
