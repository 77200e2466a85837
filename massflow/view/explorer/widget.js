// Draws what Python sends, and tells widget.py what the user did. Text is only ever set as text.

const IMAGE_HEIGHT = 260;
const PATIENCE = 4000; // milliseconds, before the page says that the kernel does not answer
const PASSES = { spectrum: "Learning", raw: "Reading", corrected: "Correcting", drift: "Measuring the drift" };
const GONE = "The kernel was restarted or has stopped, so this explorer no longer responds. Run its cell again.";
const SILENT = "The kernel does not answer. It is busy; or it was restarted, and this cell has to run again.";
const ENDED = ["restarting", "autorestarting", "terminating", "dead"]; // states of a kernel

const PANEL = `
  <b class="title"></b>
  <div class="frame"><img draggable="false" alt=""><div class="ruler"></div><div class="marker"></div></div>
  <div class="row note"><span class="low"></span><img class="colours grow" alt=""><span class="high"></span></div>
  <div class="coverage note"></div>`;

const PAGE = `
  <div class="kernel" role="alert"></div>
  <div class="top">
    <div class="maps">
      <div class="images">
        <div class="ions">${PANEL}</div><div class="ions">${PANEL}</div><div class="drift" hidden>${PANEL}</div>
      </div>
      <div class="row">
        <span class="note grow">Click a pixel.</span>
        <button class="all" hidden>Read all pixels</button>
        <button class="measure" title="Of m/z between pixels.">Measure the drift</button>
      </div>
      <div class="passes row note" role="status"></div>
      <div class="stores note"></div>
      <div class="about-drift note"></div>
    </div>
    <div class="form">
      <label class="control"><b>method</b><select name="method"></select></label>
      <div class="about note"></div>
      <div class="controls"></div>
      <div class="error" role="alert"></div>
      <div class="messages"></div>
      <div class="warnings"></div>
      <div class="notes note"></div>
    </div>
  </div>
  <div>
    <div class="row">
      <b>Mean spectrum</b>
      <span class="note grow">Click a peak, or drag over a range.</span>
      <span class="row">
        m/z <input type="text" class="ends" aria-label="lowest m/z">
        to <input type="text" class="ends" aria-label="highest m/z">
        <button class="reset">Whole range</button>
      </span>
    </div>
    ${plotMarkup("mean", 130, 8)}
    <div class="row">
      <b class="place grow"></b>
      <span class="raw">━ raw</span><span class="baseline">╍ baseline</span><span class="corrected">━ corrected</span>
      <label class="peaks"><input type="checkbox" name="peaks" checked> ▼ peaks</label>
      <label class="snr" title="Least height of a peak over the local noise.">snr <input type="text" name="snr"></label>
      <label><input type="checkbox" name="to_baseline" checked> scale to the baseline</label>
    </div>
    ${plotMarkup("pixel", 290, 74)}
    <div class="metrics"></div>
  </div>
  <div>
    <div class="code"><button class="copy">Copy Python</button><code class="python"></code></div>
    <div class="code"><button class="copy">Copy command</button><code class="command"></code></div>
  </div>`;

function drawPicture(panel, { png, low, high, colours, extent, aspect, scale_bar }) {
  const part = (selector) => panel.querySelector(selector), [left, right, bottom, top] = extent;
  const wideness = (right - left) / ((bottom - top) * aspect);
  part(".frame img").src = png;
  Object.assign(part(".frame").style, { aspectRatio: wideness, maxWidth: `${IMAGE_HEIGHT * wideness}px` });
  part(".frame").extent = extent;
  part(".ruler").style.width = `${(100 * scale_bar[0]) / (right - left)}%`;
  part(".ruler").textContent = scale_bar[1];
  part(".colours").src = colours;
  part(".low").textContent = figure(low);
  part(".high").textContent = figure(high);
}

function makeControl({ name, help, value, names, stops }, moving, rested) {
  let inputs;
  if (typeof value === "boolean") {
    inputs = [element("input", { type: "checkbox", name, checked: value })];
    inputs[0].onchange = () => rested(name, inputs[0].checked);
  } else {
    const box = names.length
      ? element("select", { name }, ...names.map((option) => new Option(option)))
      : element("input", { type: "text", name, placeholder: "default" });
    box.value = value;
    box.onchange = () => rested(name, box.value);
    inputs = [box];
    if (stops) {
      const slider = element("input", { type: "range", name, max: stops.length - 1, value: stops.indexOf(value) });
      slider.oninput = () => moving(name, (box.value = stops[slider.value]));
      slider.onchange = () => rested(name, stops[slider.value]);
      box.oninput = () => {
        const next = stops.findIndex((stop) => Number(stop) >= Number(box.value));
        slider.value = next < 0 ? slider.max : next;
      };
      inputs.unshift(slider);
    }
  }
  return element("label", { className: "control", title: help }, element("span", {}, name), ...inputs);
}

/** ``ready`` tells whether Python has accepted all that was typed. */
async function copy(button, ready) {
  const code = button.nextElementSibling, label = (button.dataset.label ??= button.textContent);
  try {
    if (await ready) {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = "Copied";
    } else button.textContent = "Not copied";
  } catch {
    getSelection().selectAllChildren(code); // a page served over plain HTTP has no clipboard
    button.textContent = "Press Ctrl+C";
  }
  setTimeout(() => (button.textContent = label), 1500);
}

/** Builds one view of the model. Gives the function that ends it. */
function view(model, el) {
  const root = element("div", { className: "massflow", innerHTML: PAGE });
  el.append(root);
  const one = (selector) => root.querySelector(selector);
  const every = (selector) => [...root.querySelectorAll(selector)];
  const lines = (selector, texts = []) => one(selector).replaceChildren(...texts.map((text) => element("div", {}, text)));
  const ends = every(".ends"), name = Math.random().toString(36);

  // One request at a time. A slider's waiting moves are dropped, so Python never falls behind.
  let requests = [], count = 0, silence, gone = false;
  const send = () => {
    const { done, ...request } = requests[0];
    model.send(request);
    silence = setTimeout(() => gone || (one(".kernel").textContent = SILENT), PATIENCE);
  };
  const ask = (event, ...args) =>
    new Promise((done) => {
      if (gone) return done(false);
      requests = requests.filter((request, i) => i === 0 || request.event !== "slide");
      if (requests.push({ event, arguments: args, id: `${name} ${++count}`, done }) === 1) send();
      root.classList.add("busy");
    });
  const answered = (error) => {
    const { event, done } = requests.shift();
    clearTimeout(silence);
    one(".kernel").textContent = "";
    if (event !== "copy") one(".error").textContent = error;
    done(!one(".error").textContent);
    if (requests.length) send();
    else root.classList.remove("busy");
  };
  const lost = () => {
    gone = true;
    root.classList.add("gone");
    one(".kernel").textContent = GONE;
  };

  // Writing into the box that is being typed in would lose its selection, or what was typed.
  const show = (box, value) => box !== document.activeElement && (box.value = value);
  // A refused value stays as long as its error does, and one that is on its way until it arrives.
  const settled = () => !requests.length && !one(".error").textContent;

  let method;
  const drawForm = () => {
    const form = model.get("_form"), select = one("select[name=method]");
    for (const code of ["python", "command"]) one(`.${code}`).textContent = form[code];
    if (form.answered === requests[0]?.id) answered(form.error);
    if (method !== form.method) {
      select.replaceChildren(...form.methods.map((option) => new Option(option)));
      select.value = method = form.method;
      one(".about").textContent = form.about;
      const moving = (...args) => ask("slide", ...args), rested = (...args) => ask("rest", ...args);
      one(".controls").replaceChildren(...form.controls.map((control) => makeControl(control, moving, rested)));
    }
    one(".snr").hidden = form.snr === null;
    if (settled()) {
      select.value = method;
      show(one("[name=snr]"), form.snr);
      for (const control of form.controls) {
        const box = one(`.controls [name=${control.name}]:not([type=range])`);
        if (box.type === "checkbox") box.checked = control.value;
        else if (show(box, control.value) !== false && box.previousSibling !== document.activeElement) box.oninput?.();
      }
    }
    drawMarkers();
    drawPlots();
  };

  const drawMarkers = () => {
    const [x, y] = model.get("_form").at;
    for (const frame of every(".frame").filter(({ extent }) => extent)) {
      const [left, right, bottom, top] = frame.extent, { style } = frame.querySelector(".marker");
      style.left = `${scale(x, [left, right], [0, 100])}%`;
      style.top = `${scale(y, [top, bottom], [0, 100])}%`;
    }
  };

  const drawImages = () => {
    const { pictures, title = "total ion current" } = model.get("_images"), drift = model.get("_drift");
    every(".ions").forEach((panel, i) => {
      // Until its own picture comes, a panel keeps its last one, or shows the slide's shape.
      const picture = pictures[i], drawn = picture ?? (panel.querySelector(".frame").extent ? null : (pictures[1 - i] ?? model.get("_outline")));
      if (drawn) drawPicture(panel, drawn);
      panel.classList.toggle("awaited", !picture);
      panel.querySelector(".title").textContent = `${i ? "After" : "Before"}: ${title}`;
      const part = picture?.shown < picture?.pixels && `A preview: ${picture.shown.toLocaleString("en")} of `;
      panel.querySelector(".coverage").textContent = picture ? (part || "") + counted(picture.pixels, "pixel") : "Not ready yet";
    });
    if (drift.picture) drawPicture(one(".drift"), drift.picture);
    one(".drift .title").textContent = "Drift of m/z, in ppm";
    one(".drift").hidden = !drift.picture;
    one(".measure").hidden = Boolean(drift.picture);
    one(".about-drift").textContent = drift.about ?? "";
    drawMarkers();
    drawPlots();
  };

  // The plots share their range, which is that of both unless one is selected.
  const drawPlots = () => {
    const spectrum = model.get("_spectrum"), images = model.get("_images"), band = model.get("_form").mz_range;
    const curves = (spectrum.curves ?? [null]).map(points), means = images.means.map(points);
    const unzoomed = [...(spectrum.zoom ? [] : curves), ...(images.zoom ? [] : means)];
    const whole = span(unzoomed.flat().map(([mz]) => mz)), across = spectrum.zoom ?? whole;
    const shaded = `${band}` === `${spectrum.zoom}` ? null : band;
    drawPlot(one(".mean"), means, images.zoom ?? whole, { band: shaded });
    drawPlot(one(".pixel"), curves, across, {
      up: one("[name=to_baseline]").checked && spectrum.baseline_limits,
      peaks: one("[name=peaks]").checked ? points(spectrum.peaks) : [],
      strip: true,
      band: shaded,
    });
    if (settled() && !retyped) ends.forEach((box, i) => show(box, plain((band ?? across)[i], 7)));
  };

  const drawSpectrum = () => {
    const { place = "", notes = [], warnings, metrics = [] } = model.get("_spectrum");
    one(".place").textContent = place;
    one(".notes").textContent = notes.map((text) => `Note: ${text}`).join(" ");
    lines(".warnings", warnings);
    one(".metrics").replaceChildren(
      ...metrics.map(([label, value]) => element("div", {}, element("span", { className: "note" }, label), element("b", {}, value))),
    );
    drawPlots();
  };

  const drawStatus = () => {
    const { busy = [], progress = [], stores = [], folder, stopped, messages } = model.get("_status");
    root.classList.toggle("working", busy.length > 0);
    one(".measure").disabled = busy.includes("drift");
    one(".passes").replaceChildren(
      ...progress.map(([pass, value]) => element("label", {}, `${PASSES[pass]} `, element("progress", { max: 100, value }), ` ${value}%`)),
    );
    const listed = (label, wanted) => {
      const sizes = stores.filter(([, , withheld]) => withheld === wanted).map(([pass, size]) => `${size} ${pass}`);
      return sizes.length ? [`${label} in ${folder}: about ${sizes.join(" and ")}.`] : [];
    };
    lines(".stores", [...listed("Temporary stores", false), ...listed("All pixels would take much room", true)]);
    one(".all").hidden = !stopped && !stores.some(([, , withheld]) => withheld);
    lines(".messages", messages);
  };

  for (const frame of every(".frame")) {
    frame.onclick = (event) => {
      if (!frame.extent) return;
      const box = frame.getBoundingClientRect(), [left, right, bottom, top] = frame.extent;
      const x = scale(event.clientX, [box.left, box.right], [left, right]);
      ask("click", x, scale(event.clientY, [box.top, box.bottom], [top, bottom]));
    };
  }

  const select = (range) => ask("range", range);
  followPointer(one(".mean"), select, (low, high) => ask("peak", low, high));
  followPointer(one(".pixel"), select);
  one(".mean").ondblclick = one(".pixel").ondblclick = one(".reset").onclick = () => select(null);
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
  one("[name=to_baseline]").onchange = one("[name=peaks]").onchange = drawPlots;
  one("[name=snr]").onchange = (event) => ask("snr", event.target.value);
  one(".measure").onclick = () => ask("drift");
  one(".all").onclick = () => ask("all_pixels");
  for (const button of every(".copy")) {
    // A typed value is sent on the click. Sent on the press, its reply could move the button away.
    button.onmousedown = (event) => event.preventDefault();
    button.onclick = () => {
      button.focus();
      copy(button, gone || ask("copy"));
    };
  }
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

  const drawers = { _form: drawForm, _images: drawImages, _drift: drawImages, _spectrum: drawSpectrum, _status: drawStatus };
  for (const [trait, draw] of Object.entries(drawers)) {
    model.on(`change:${trait}`, draw);
    draw();
  }
  const resizing = new ResizeObserver(drawPlots);
  resizing.observe(one(".pixel"));
  // Where a front end does not tell of its kernel, only the silence after a request shows its end.
  const signal = model.widget_manager?.kernel?.statusChanged, changed = (_, state) => ENDED.includes(state) && lost();
  signal?.connect(changed);
  ask("shown");
  return () => {
    clearTimeout(silence);
    resizing.disconnect();
    signal?.disconnect(changed);
  };
}

export default () => {
  let views = 0;
  return {
    render({ model, el }) {
      const end = view(model, el);
      views++;
      return () => {
        end();
        if (!--views) model.send({ event: "hidden", arguments: [], id: "" });
      };
    },
  };
};
