// The ion browser: it shows the chosen ion in the list, the spectra, the images and the page's address.

const CARBON = 1.003355;
const STEPS = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 };

class IonBrowser {
  constructor(study) {
    // A region from a picture is named after its colour.
    study.regionColours = study.regions.map((name, k) => (/^#[\da-f]{6}$/i.test(name) ? name : REGION_COLOURS[k % REGION_COLOURS.length]));
    const choose = (ion) => this.choose(ion);
    this.study = study;
    this.panels = study.panels.map((described) => new Panel(study, described));
    this.store = new ImageStore(study);
    this.volcano = study.comparison && new Volcano(study, choose, () => (this.list.arrange(), this.choose(this.ion)));
    this.list = new IonList(study, choose);
    this.means = new MeansTable(study, () => (this.arrange(), this.draw()));
    this.overview = new Spectrum(byId("spectrum"), study, choose);
    this.window = new Spectrum(byId("window"), study, choose);
    this.gallery = new Gallery(byId("images"), [], () => Math.max(innerHeight - 440, 340));
    this.arrange();
    this.overview.allowZoom(byId("whole"));
    byId("values").append(element("option", {}, this.unscaled), element("option", { selected: !!study.normalized }, "Normalised"));
    byId("values").hidden = !study.normalized;
    byId("outline").parentElement.hidden = !study.slides.some((slide) => slide.margin || slide.sections > 1);
    byId("regions").parentElement.hidden = !study.regions.length;
    byId("panels").hidden = this.panels.every((panel) => panel.whole && panel.sample);
    byId("panels").onchange = () => (this.arrange(), this.draw());
    for (const id of ["values", "clip", "outline", "regions"]) byId(id).onchange = () => this.draw();
    // After a choice with the mouse, the arrow keys are for the ions again.
    for (const menu of byId("browser").querySelectorAll("select")) {
      menu.addEventListener("change", () => menu.matches(":hover") && menu.blur());
    }
    byId("save").onclick = () => this.save();
    byId("exactness").textContent = this.exactness();
    if (!study.spectrum) byId("spectrum-hint").prepend("The record has none, so these are the ions' means. ");
  }

  /** The name of the values before the table's normalisation. */
  get unscaled() {
    return this.study.measured === "raw" ? "Raw" : "After the steps";
  }

  /** Gives the gallery the whole slides, or the samples in the order of their groups. */
  arrange() {
    const key = this.means.chosenKey();
    const samples = [...inGroups(this.study, key).values()].flat();
    const bySample = samples.flatMap((sample) => this.panels.filter((panel) => panel.sample === sample));
    const whole = byId("panels").value === "slides" || !bySample.length;
    Object.assign(this.gallery, { panels: whole ? this.panels.filter((panel) => panel.whole) : bySample, alone: null });
    this.groupOf = whole || key === null ? null : (panel) => levelOf(panel.sample, key);
  }

  exactness() {
    const { shift, bytes } = this.study.codes;
    // Half a step of the codes, and half of the last digit that is shown.
    const error = Math.ceil(1000 * (2 ** (shift - 24) + 0.5 * 10 ** -(bytes + 1))) / 10;
    const stride = Math.max(...this.panels.map((panel) => panel.stride));
    return [
      `The value under the pointer is within ${error}% of the table's; the means are exact.`,
      stride > 1 && `The largest slides show one pixel of each ${stride} × ${stride}.`,
      this.panels.length > 1 && "Click an image to enlarge it, and again to see all.",
    ].filter(Boolean).join(" ");
  }

  async choose(ion) {
    const { ions } = this.study;
    this.ion = ion;
    byId("browser").ariaBusy = true;
    if (!this.gallery.hover) byId("pointer").hidden = true;
    byId("ion").textContent = ions.title(ion);
    this.volcano?.plot.mark(ion);
    byId("difference").textContent = this.volcano?.sentence(ion) ?? "";
    this.overview.follow(ion);
    this.window.closeUp(ion);
    this.list.reveal(ion);
    this.describe(ion);
    // Browsers refuse to change the address as often as a held key repeats.
    clearTimeout(this.remembering);
    const remember = () => history.replaceState(null, "", `#mz=${ions.mz[ion].toFixed(6)}`);
    if (performance.now() - (this.remembered ?? -1e3) < 150) this.remembering = setTimeout(remember, 150);
    else (this.remembered = performance.now()), remember();
    const image = await this.store.image(ion).catch((error) => error);
    if (ion !== this.ion) return;
    this.image = image instanceof Error ? null : image;
    byId("absent").textContent = this.image ? "" : `This ion's image is not in the page. ${image.message}`;
    byId("absent").hidden = !(byId("images").hidden = byId("save").disabled = !this.image);
    this.draw();
    byId("browser").ariaBusy = false;
  }

  describe(ion) {
    const { ions } = this.study;
    const [mz, parent, half] = [ions.mz[ion], ions.parent[ion], (ions.right[ion] - ions.left[ion]) / 2];
    const isotope = parent >= 0 && `an isotope peak of ${ions.mz[parent].toFixed(4)} (score ${fixed(ions.isotope_score[ion], 1)})`;
    const why = {
      isotope: `Dropped as ${isotope}.`,
      background: `Dropped as background: on the tissue it has ${figure(ions.tissue_ratio[ion], 2)} times its mean off it (score ${fixed(ions.background_score[ion], 1)}).`,
    };
    byId("facts").textContent = [
      why[ions.dropped[ion]] ?? (isotope && `Probably ${isotope}.`),
      ions.subtracted[ion] > 0 && `${percent(ions.subtracted[ion])} of its area was other ions' isotope peaks, and is subtracted here.`,
      `A peak in ${this.study.slides.length > 1 ? "up to " : ""}${percent(ions.frequency[ion])} of the pixels; structure ${fixed(ions.structure[ion], 2)}.`,
      ions.status[ion] === "outside" && "It lies outside the m/z range of a slide, and was not measured there.",
      !["ok", "outside"].includes(ions.status[ion]) && `Its window: ${ions.status[ion]}.`,
    ].filter(Boolean).join(" ");
    const ppm = mz > 0 ? `, ±${figure((1e6 * half) / mz, 2)}\u00a0ppm` : "";
    byId("window-ends").textContent = `${ions.left[ion].toFixed(4)} to ${ions.right[ion].toFixed(4)}${ppm}`;

    const root = parent < 0 ? ion : parent;
    const family = ions.all.filter((other) => other === root || ions.parent[other] === root);
    const buttons = family.map((other) => {
      const count = Math.round(((ions.mz[other] - ions.mz[root]) * (ions.charge[root] || 1)) / CARBON);
      const height = other === root ? "" : ` · ${fixed((100 * ions.mean[other]) / ions.mean[root], 0)}%`;
      const text = `M${count ? `+${count}` : ""} ${ions.mz[other].toFixed(4)}${height}`;
      return element("button", { type: "button", ariaCurrent: other === ion, onclick: () => this.choose(other) }, text);
    });
    byId("isotopes").replaceChildren(...(family.length > 1 ? ["Isotopes", ...buttons] : ["No isotope peak of it was found."]));
  }

  draw() {
    const [{ study, image }, normalized] = [this, byId("values").selectedIndex];
    if (image) this.drawImages(study, image, normalized);
    else point();
    this.means.draw(image?.means ?? null, normalized);
  }

  drawImages(study, image, normalized) {
    const { weight } = study.pixels;
    const values = normalized ? image.values.slice() : image.values;
    if (normalized) for (let k = 0; k < values.length; k++) values[k] *= weight[k];
    const percentile = Number(byId("clip").value);
    const { high, clipped } = upperLimit(values, percentile);
    const how = Number(study.normalized) ? `over m/z ${study.normalized}` : `normalised by ${study.normalized?.toUpperCase()}`;
    const label = `${study.measure}, ${normalized ? how : study.measured}${clipped ? `; top ${figure(100 - percentile)}% clipped` : ""}`;
    const describe = (pixel) => {
      const [raw, bound, digits] = [image.values[pixel], image.bound(pixel), study.codes.bytes + 2];
      const text = (factor) => (bound ? `under ${figure(bound * factor)}` : raw ? `≈ ${figure(raw * factor, digits)}` : "0 or less");
      if (Number.isNaN(raw)) return "not measured";
      if (!normalized) return text(1);
      const before = `${this.unscaled.toLowerCase()} ${text(1)}`;
      return Number.isNaN(weight[pixel]) ? `${before}; not in the table` : text(weight[pixel]) + (raw ? ` (${before})` : "");
    };
    const [tissue, regions] = [byId("outline").checked, byId("regions").checked];
    const gaps = values.includes(NaN) && this.gallery.panels.some(({ pixels }) => pixels.some((pixel) => Number.isNaN(values[pixel])));
    const keys = gaps ? [[normalized && study.on_tissue ? `off the tissue: see ${this.unscaled}` : "no value", "#e8eaee"]] : [];
    this.gallery.draw({ values, low: 0, high, clipped, label, colours: VIRIDIS, describe, keys, tissue, regions, sections: tissue, titles: true, groupOf: this.groupOf });
    byId("images").ariaLabel = `${byId("ion").textContent} in every sample: ${label}, from 0 to ${figure(high)}`;
  }

  save() {
    const download = `mz_${this.study.ions.mz[this.ion].toFixed(4)}.png`;
    this.gallery.picture(byId("ion").textContent).toBlob((blob) => {
      const link = element("a", { download, href: URL.createObjectURL(blob) });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
    });
  }

  followAddress() {
    const [, whole, decimals = ""] = /^#mz=(-?\d+)(?:\.(\d*))?$/.exec(location.hash) ?? [];
    if (whole) this.list.goTo(Number(`${whole}.${decimals}`), 10 ** -decimals.length);
  }

  onKey(event) {
    const { key, target } = event;
    if (!STEPS[key] || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey || target.tagName === "SELECT") return;
    if (target === byId("search") && /Left|Right/.test(key)) return;
    if (byId("browser").getBoundingClientRect().bottom < innerHeight / 3) return; // further down, the keys scroll the page
    event.preventDefault();
    this.list.step(STEPS[key]);
  }

  start() {
    this.followAddress();
    const [top] = this.list.listed;
    if (this.ion === undefined) this.choose(this.study.ions.q?.[top] < FALSE_DISCOVERIES ? top : this.study.first);
    const redrawSlides = showSlides(this.study, this.panels.filter((panel) => panel.whole));
    const redrawSamples = this.study.components && showComponents(this.study);
    let width = document.body.clientWidth;
    new ResizeObserver(() => requestAnimationFrame(() => {
      if (width === (width = document.body.clientWidth)) return;
      for (const part of [this.overview, this.window, this.gallery, this.volcano?.plot]) part?.draw();
      redrawSamples?.();
      redrawSlides();
    })).observe(document.body);
    new ResizeObserver(() => this.list.reveal()).observe(byId("list"));
    addEventListener("hashchange", () => this.followAddress());
    addEventListener("keydown", (event) => this.onKey(event));
    addEventListener("scroll", (event) => ((this.gallery.hover = null), point(event)));
    // A link within the page leaves the ion in the address.
    for (const link of document.querySelectorAll("a[href^='#']:not([href^='#mz='])")) {
      link.onclick = (event) => (event.preventDefault(), byId(link.hash.slice(1)).scrollIntoView());
    }
    if (!this.study.folder) return;
    this.store.file("present").catch(({ message }) => {
      const [own, all] = [Object.keys(this.study.images).length.toLocaleString("en"), counted(this.study.ions.all.length, "ion")];
      complain(`${message} Without it, the page has the images of only ${own} of its ${all}. Copy or send the two together.`);
    });
  }
}

function complain(textContent) {
  Object.assign(byId("trouble"), { textContent, hidden: false });
}

readStudy().then((study) => new IonBrowser(study).start()).catch((error) => {
  complain(`The images cannot be shown (${error.message}). The page may be damaged, or this web browser older than 2023.`);
  throw error;
});
