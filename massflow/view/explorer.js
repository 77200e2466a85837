// Draws what explorer.py sends, and tells it what the user did. Text is only ever set as text.

const WIDTH = 1000, HEIGHT = 340, LEFT = 62, RIGHT = 976, TOP = 84, BOTTOM = 316;
const STRIP = [56, 6]; // the bottom and the top of the raw spectrum at its full height
const LABELS = 12, LABEL_WIDTH = 56;
const CURVES = ["raw", "corrected", "baseline"];
const IMAGE_HEIGHT = 260;

const PANEL = `
  <b class="title"></b>
  <div class="frame"><img draggable="false"><div class="ruler"></div><div class="marker"></div></div>
  <div class="row note"><span class="low"></span><img class="colours grow" alt=""><span class="high"></span></div>`;

const PAGE = `
  <div>
    <div class="images">
      <div class="ions">${PANEL}</div><div class="ions">${PANEL}</div><div class="drift">${PANEL}</div>
      <div class="unmeasured note"><button class="measure">Measure the drift</button>of m/z between pixels</div>
    </div>
    <div class="row note"><span class="coverage grow"></span><button class="all">Read all pixels</button></div>
    <div class="about-drift note"></div>
  </div>
  <div>
    <label class="control"><b>method</b><select name="method"></select></label>
    <div class="about note"></div>
    <div class="controls"></div>
    <div class="error" role="alert"></div>
    <div class="warnings"></div>
    <div class="notes note"></div>
  </div>
  <div class="wide">
    <div class="row">
      <b class="place"></b>
      <span class="note grow">Drag to select a range.</span>
      m/z <input type="text" class="ends" aria-label="lowest m/z">
      to <input type="text" class="ends" aria-label="highest m/z">
      <button class="reset">Whole range</button>
    </div>
    <div class="row">
      <span class="raw">━ raw</span><span class="baseline">╍ baseline</span><span class="corrected">━ corrected</span>
      <label class="peaks"><input type="checkbox" name="peaks" checked> ▼ peaks</label>
      <label class="snr" title="Least height of a peak over the local noise.">snr <input type="text" name="snr"></label>
      <span class="grow"></span>
      <label><input type="checkbox" name="to_baseline" checked> scale to the baseline</label>
    </div>
    <svg class="plot" viewBox="0 0 ${WIDTH} ${HEIGHT}">
      <g class="axes"></g>
      <svg y="${TOP}" width="${WIDTH}" height="${HEIGHT - TOP}" viewBox="0 ${TOP} ${WIDTH} ${HEIGHT - TOP}">
        ${CURVES.map((name) => `<path class="${name}"/>`).join("")}
      </svg>
      <path class="whole"/>
      <g class="peaks"></g>
      <rect class="selection" height="${BOTTOM}" width="0"/>
    </svg>
    <div class="metrics"></div>
  </div>
  <div class="wide">
    <div class="row"><button class="copy">Copy Python</button><code class="python"></code></div>
    <div class="row"><button class="copy">Copy command</button><code class="command"></code></div>
  </div>`;

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function short(value, digits) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size >= 1e6 || (size > 0 && size < 1e-3) ? rounded.toExponential().replace("+", "") : `${rounded}`;
}

function ticks([low, high], count) {
  const rough = (high - low) / count, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: count + 1 }, (_, i) => (first + i) * step).filter((at) => at <= high);
}

function span(values) {
  const finite = values.filter(Number.isFinite);
  if (!finite.length) return [0, 1];
  const low = Math.min(...finite), high = Math.max(...finite);
  return [low, high > low ? high : low + (Math.abs(low) || 1)];
}

function scale(value, [low, high], [from, to]) {
  return from + ((value - low) / (high - low)) * (to - from);
}

// Pairs of little-endian doubles.
function points(view) {
  return Array.from({ length: view.byteLength / 16 }, (_, i) => [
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
function marks(peaks, curve, x, y, [low, high]) {
  const near = (1.5 * (high - low)) / (RIGHT - LEFT);
  const decimals = Math.min(Math.max(4 - Math.floor(Math.log10(high - low)), 2), 5), labelled = [];
  return peaks.toSorted((a, b) => b[1] - a[1]).flatMap(([mz, height]) => {
    // A height is over the local background, so the curve may be higher.
    const top = curve.reduce((most, point) => (point[1] > most && Math.abs(point[0] - mz) < near ? point[1] : most), height);
    const at = Number(x(mz)), tip = Math.min(Math.max(y(top), TOP), BOTTOM) - 2;
    const mark = shape("polygon", { points: `${at},${tip} ${at - 3.5},${tip - 6} ${at + 3.5},${tip - 6}` });
    mark.append(shape("title", {}, `${short(mz, 9)}, height ${short(height, 4)}`));
    if (labelled.length === LABELS || labelled.some((other) => Math.abs(other - at) < LABEL_WIDTH)) return [mark];
    labelled.push(at);
    return [mark, shape("text", { x: Math.max(at, LEFT + 20), y: tip - 9, "text-anchor": "middle" }, mz.toFixed(decimals))];
  });
}

// Returns the m/z range that is drawn.
function drawPlot(plot, spectrum, { toBaseline, withPeaks }) {
  const curves = spectrum.curves.map(points), all = curves.flat();
  const across = spectrum.mz_range ?? span(all.map(([mz]) => mz));
  const whole = span([0, ...all.map(([, value]) => value)]);
  const up = (toBaseline && spectrum.baseline_limits) || whole;
  const x = (mz) => scale(mz, across, [LEFT, RIGHT]).toFixed(1);
  const y = (value) => scale(value, up, [BOTTOM, TOP]).toFixed(1);
  const inStrip = (value) => scale(value, whole, STRIP).toFixed(1);
  curves.forEach((curve, i) => plot.querySelector(`.${CURVES[i]}`).setAttribute("d", line(curve, x, y)));
  plot.querySelector(".whole").setAttribute("d", line(curves[0], x, inStrip));
  plot.querySelector(".peaks").replaceChildren(...marks(withPeaks ? points(spectrum.peaks) : [], curves[1], x, y, across));
  plot.querySelector(".axes").replaceChildren(
    ...ticks(across, 10).flatMap((mz) => [
      shape("line", { x1: x(mz), x2: x(mz), y1: BOTTOM, y2: BOTTOM + 5 }),
      shape("text", { x: x(mz), y: HEIGHT - 6, "text-anchor": "middle" }, short(mz, 10)),
    ]),
    ...ticks(up, 6).flatMap((value) => [
      shape("line", { x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value) }),
      shape("text", { x: LEFT - 6, y: y(value), dy: 4, "text-anchor": "end" }, short(value, 6)),
    ]),
    ...whole.map((value) => shape("text", { x: LEFT - 6, y: inStrip(value), dy: 4, "text-anchor": "end" }, short(value, 3))),
  );
  return across;
}

function drawPicture(panel, title, { png, low, high, colours, extent, aspect, scale_bar }) {
  const part = (selector) => panel.querySelector(selector), [left, right, bottom, top] = extent;
  const wideness = (right - left) / ((bottom - top) * aspect);
  part(".title").textContent = part(".title").title = title;
  Object.assign(part(".frame img"), { src: png, alt: title });
  Object.assign(part(".frame").style, { aspectRatio: wideness, maxWidth: `${IMAGE_HEIGHT * wideness}px` });
  part(".frame").extent = extent;
  part(".ruler").style.width = `${(100 * scale_bar[0]) / (right - left)}%`;
  part(".ruler").textContent = scale_bar[1];
  part(".colours").src = colours;
  part(".low").textContent = short(low, 3);
  part(".high").textContent = short(high, 3);
}

function makeControl({ name, help, value, names, stops }, moving, rested) {
  let inputs;
  if (typeof value === "boolean") {
    inputs = [make("input", { type: "checkbox", name, checked: value })];
    inputs[0].onchange = () => rested(name, inputs[0].checked);
  } else {
    const box = names.length
      ? make("select", { name }, ...names.map((option) => new Option(option)))
      : make("input", { type: "text", name, placeholder: "default" });
    box.value = value;
    box.onchange = () => rested(name, box.value);
    inputs = [box];
    if (stops) {
      const slider = make("input", { type: "range", name, max: stops.length - 1, value: stops.indexOf(value) });
      slider.oninput = () => moving(name, (box.value = stops[slider.value]));
      slider.onchange = () => rested(name, stops[slider.value]);
      box.oninput = () => {
        const next = stops.findIndex((stop) => Number(stop) >= Number(box.value));
        slider.value = next < 0 ? slider.max : next;
      };
      inputs.unshift(slider);
    }
  }
  return make("label", { className: "control", title: help }, make("span", {}, name), ...inputs);
}

async function copy(button) {
  const code = button.nextElementSibling, label = (button.dataset.label ??= button.textContent);
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(code); // a page served over plain HTTP has no clipboard
    button.textContent = "Press Ctrl+C";
  }
  setTimeout(() => (button.textContent = label), 1500);
}

function render({ model, el }) {
  const root = make("div", { className: "massflow", innerHTML: PAGE });
  el.append(root);
  const one = (selector) => root.querySelector(selector);
  const every = (selector) => [...root.querySelectorAll(selector)];
  const plot = one(".plot"), ends = every(".ends");
  let across, dragStart = null;

  // One request at a time. A slider's waiting moves are dropped, so Python never falls behind.
  let requests = [];
  const ask = (event, ...args) => {
    requests = requests.filter((request, i) => i === 0 || request.event !== "slide");
    if (requests.push({ event, arguments: args }) === 1) model.send(requests[0]);
    root.classList.add("busy");
  };
  const answered = (error) => {
    const cleared = one(".error").textContent && !error;
    one(".error").textContent = error;
    if (cleared) showAccepted();
    requests.shift();
    if (requests.length) model.send(requests[0]);
    else root.classList.remove("busy");
  };

  const drawForm = () => {
    const form = model.get("_form"), select = one("select[name=method]");
    select.replaceChildren(...form.methods.map((name) => new Option(name)));
    select.value = form.method;
    one(".about").textContent = form.about;
    const moving = (...args) => ask("slide", ...args), rested = (...args) => ask("rest", ...args);
    one(".controls").replaceChildren(...form.controls.map((control) => makeControl(control, moving, rested)));
  };

  // Writing into the box that is being typed in would lose its selection, or what was typed.
  const show = (box, value) => box !== document.activeElement && (box.value = value);

  // A refused value stays only as long as its error does.
  const showAccepted = () => {
    const { controls } = model.get("_spectrum");
    one("select[name=method]").value = model.get("_form").method;
    for (const box of every(".controls :is(input, select):not([type=range])")) {
      if (box.type === "checkbox") box.checked = controls[box.name];
      else if (show(box, controls[box.name]) !== false) box.oninput?.();
    }
    drawSpectrum();
  };

  const drawMarkers = () => {
    const [x, y] = model.get("_spectrum").at;
    for (const frame of every(".frame").filter(({ extent }) => extent)) {
      const [left, right, bottom, top] = frame.extent, { style } = frame.querySelector(".marker");
      style.left = `${scale(x, [left, right], [0, 100])}%`;
      style.top = `${scale(y, [top, bottom], [0, 100])}%`;
    }
  };

  const drawImages = () => {
    const images = model.get("_images"), drift = model.get("_drift");
    every(".ions").forEach((panel, i) => drawPicture(panel, `${i ? "After" : "Before"}: ${images.title}`, images.pictures[i]));
    if (drift.picture) drawPicture(one(".drift"), "Drift of m/z, in ppm", drift.picture);
    one(".drift").hidden = !drift.picture;
    one(".unmeasured").hidden = Boolean(drift.picture);
    one(".about-drift").textContent = drift.about;
    const count = (pixels) => pixels.toLocaleString("en");
    const preview = images.coarse ? ` This preview shows ${count(images.shown)} of ${count(images.pixels)}.` : "";
    one(".coverage").textContent = `Click a pixel.${preview}`;
    one(".all").hidden = !images.coarse && !drift.coarse;
    drawMarkers();
  };

  const drawSpectrum = () => {
    const spectrum = model.get("_spectrum"), snr = one("[name=snr]");
    across = drawPlot(plot, spectrum, { toBaseline: one("[name=to_baseline]").checked, withPeaks: one("[name=peaks]").checked });
    one(".snr").hidden = spectrum.snr === null;
    show(snr, spectrum.snr);
    one(".notes").textContent = spectrum.notes.map((text) => `Note: ${text}`).join(" ");
    ends.forEach((box, i) => show(box, short(across[i], 7)));
    for (const name of ["place", "python", "command"]) one(`.${name}`).textContent = spectrum[name];
    one(".warnings").replaceChildren(...spectrum.warnings.map((text) => make("div", {}, text)));
    one(".metrics").replaceChildren(
      ...spectrum.metrics.map(([name, value]) =>
        make("div", { className: "row" }, make("span", { className: "note grow" }, name), make("b", {}, value)),
      ),
    );
    drawMarkers();
  };

  for (const frame of every(".frame")) {
    frame.onclick = (event) => {
      const box = frame.getBoundingClientRect(), [left, right, bottom, top] = frame.extent;
      const x = scale(event.clientX, [box.left, box.right], [left, right]);
      ask("click", x, scale(event.clientY, [box.top, box.bottom], [top, bottom]));
    };
  }

  const dragged = (event) => {
    const box = plot.getBoundingClientRect();
    const at = Math.min(Math.max(scale(event.clientX, [box.left, box.right], [0, WIDTH]), LEFT), RIGHT);
    dragStart ??= at;
    return [Math.min(at, dragStart), Math.max(at, dragStart)];
  };
  const mark = ([from, to]) => {
    one(".selection").setAttribute("x", from);
    one(".selection").setAttribute("width", to - from);
  };
  plot.onpointerdown = (event) => {
    if (event.button) return;
    plot.setPointerCapture(event.pointerId);
    dragged(event);
  };
  plot.onpointermove = (event) => dragStart !== null && mark(dragged(event));
  plot.onpointerup = (event) => {
    if (dragStart === null) return;
    const range = dragged(event);
    if (range[1] - range[0] > 2) ask("range", range.map((at) => scale(at, [LEFT, RIGHT], across)));
  };
  plot.onlostpointercapture = () => {
    dragStart = null;
    mark([0, 0]);
  };
  plot.ondblclick = one(".reset").onclick = () => ask("range", null);
  // While the focus goes on to the other end, the two need not fit yet.
  let retyped = false;
  for (const box of ends) {
    box.oninput = () => (retyped = true);
    box.onblur = ({ relatedTarget }) => {
      const [low, high] = ends.map((end) => Number(end.value));
      if (!retyped || (ends.includes(relatedTarget) && !(low < high))) return;
      retyped = false;
      ask("range", [low, high]);
    };
  }
  one("select[name=method]").onchange = (event) => ask("method", event.target.value);
  one("[name=to_baseline]").onchange = one("[name=peaks]").onchange = drawSpectrum;
  one("[name=snr]").onchange = (event) => ask("snr", event.target.value);
  one(".measure").onclick = () => ask("drift");
  one(".all").onclick = () => ask("all_pixels");
  for (const button of every(".copy")) button.onclick = () => copy(button);
  // Jupyter takes keys for its own shortcuts unless told otherwise.
  root.dataset.lmSuppressShortcuts = "true";
  // It still cancels the keys that it has a use for, so those that move a control never reach it.
  root.onkeydown = (event) => {
    if (/^(Arrow|Page|Home|End)/.test(event.key) && event.target.matches("input, select")) event.stopPropagation();
  };
  // Enter is cancelled too, so the box is left for a moment, which commits its value.
  root.onkeyup = ({ key, target }) => {
    if (key !== "Enter" || target.type !== "text") return;
    target.blur();
    target.focus();
  };

  const drawers = { _form: drawForm, _images: drawImages, _drift: drawImages, _spectrum: drawSpectrum };
  for (const [name, draw] of Object.entries(drawers)) {
    model.on(`change:${name}`, draw);
    draw();
  }
  model.on("msg:custom", (reply) => answered(reply.error));
}

export default { render };
