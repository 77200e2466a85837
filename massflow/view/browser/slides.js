// Each slide's own pictures: the total ion current, the tissue, the mass shift and a baseline.

function drawBaseline(canvas, curves) {
  const count = curves.length / 4;
  const [mz, lowest, highest, baseline] = [0, 1, 2, 3].map((k) => curves.subarray(k * count, (k + 1) * count));
  const [known, tops] = [baseline.filter(Number.isFinite), highest.filter(Number.isFinite).sort()];
  const bottom = Math.min(0, ...known);
  const top = Math.max(2 * Math.max(...known), 1.5 * tops[Math.floor(0.9 * tops.length)]) || tops.at(-1) || 1;
  const { pen, x, y } = axes(canvas, [mz[0], mz.at(-1)], [bottom, top]);
  for (const [colour, lineWidth, lines] of [["#9aa1ad", 0.7, [lowest, highest]], [ORANGE, 1.5, [baseline]]]) {
    Object.assign(pen, { strokeStyle: colour, lineWidth }).beginPath();
    mz.forEach((at, k) => lines.forEach((line) => pen.lineTo(x(at), Math.max(y(line[k]), -10))));
    pen.stroke();
  }
}

/** On a scale that suits these panels; null if all their values are zero or unknown. */
function mapOf(values, panels, label, unit = "", signed = false) {
  const own = panels.flatMap((panel) => Array.from(panel.pixels, (pixel) => values[pixel]));
  if (!own.some(Boolean)) return null;
  const { high, clipped } = upperLimit(own, 99);
  const colouring = signed ? { low: -high, colours: DIVERGING } : { low: 0, colours: VIRIDIS };
  return { values, high, clipped, label, ...colouring, describe: (pixel) => figure(values[pixel], 4) + unit };
}

function drawSlide(holder, slide, panels, { tic, tissue, mass_shift }) {
  const looks = [
    mapOf(tic, panels, "Total ion current"),
    (slide.margin || slide.sections > 1) && {
      values: tissue, low: 0, high: 1, colours: TWO_TONES, regions: true, sections: true,
      keys: [["tissue", BLUE], ["off it", "#c9ced6"]],
      describe: (pixel) => (tissue[pixel] ? "tissue" : "margin"),
    },
    mapOf(mass_shift, panels, "Mass shift before alignment (ppm)", " ppm", true),
  ].filter(Boolean);
  const canvases = looks.map((look) => element("canvas", { role: "img", ariaLabel: look.label ?? `Tissue, in ${counted(slide.sections, "section")}` }));
  holder.replaceChildren(...canvases.map((canvas) => element("div", {}, canvas)));
  if (slide.baseline) {
    const [[x, y], canvas] = [slide.baseline.place, element("canvas", { className: "curve", role: "img", ariaLabel: "Baseline" })];
    const text = `A typical pixel, x=${x}, y=${y}, and its baseline. Tall peaks are cut off.`;
    holder.append(element("div", {}, canvas, element("p", { className: "note" }, text)));
    drawBaseline(canvas, slide.baseline.curves);
  }
  if (!slide.margin) holder.append(element("p", { className: "note" }, "It shows no margin around the tissue, so it has no outline."));
  looks.forEach((look, k) => new Gallery(canvases[k], panels, () => 230).draw({ ...look, titles: panels.length > 1 }));
}

/** Each is drawn when it comes into view. Returns what to call when the width has changed. */
function showSlides(study, panels) {
  const drawings = new Map(Array.from(document.querySelectorAll(".maps"), (holder, k) => {
    const slide = study.slides[k];
    return [holder, () => drawSlide(holder, slide, panels.filter((panel) => panel.slide === slide), study.pixels)];
  }));
  if (byId("tics")) {
    const gallery = new Gallery(byId("tics"), panels, () => 110 + 36 * Math.sqrt(panels.length) * (1 + (panels.length > 8)));
    drawings.set(byId("tics"), () => {
      const look = mapOf(study.pixels.tic, panels, "Total ion current, on one scale");
      byId("tics").hidden = !look;
      gallery.draw(look && { ...look, titles: true });
    });
  }
  const watcher = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) watcher.unobserve(target), drawings.get(target)();
  }, { rootMargin: "200px" });
  addEventListener("beforeprint", () => drawings.forEach((draw) => draw()));
  const watch = () => drawings.forEach((_, target) => watcher.observe(target));
  watch();
  return watch;
}
