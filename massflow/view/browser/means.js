// An ion's means by group and region. Each slide counts once, and is a dot.

class MeansTable {
  constructor(study) {
    this.study = study;
    this.sets = study.slides.flatMap((slide) => slide.sets.map((set) => ({ ...set, slide })));
    const keys = [...new Set(study.slides.flatMap((slide) => Object.keys(slide.columns)))];
    const levels = (key) => new Set(study.slides.map((slide) => slide.columns[key])).size;
    const grouping = keys.filter((key) => levels(key) > 1 && levels(key) < study.slides.length);
    const first = grouping.find((key) => /^(group|condition|treatment)$/i.test(key)) ?? grouping[0];
    this.keys = [...keys, null];
    byId("by").append(...this.keys.map((key) => element("option", { selected: key === (first ?? null) }, `by ${key ?? "slide"}`)));
    byId("by").hidden = !keys.length;
    byId("by").onchange = () => this.draw();
  }

  /** For each region, for each group, the slides' means. */
  grouped() {
    const [key, regions] = [this.keys[byId("by").selectedIndex], new Map()];
    const kinds = this.study.normalized ? 2 : 1;
    this.sets.forEach(({ slide, region }, k) => {
      const value = this.means[kinds * k + this.normalized];
      if (Number.isNaN(value)) return;
      const group = key === null ? slide.name : (slide.columns[key] ?? "–");
      const groups = regions.get(region) ?? regions.set(region, new Map()).get(region);
      groups.set(group, [...(groups.get(group) ?? []), { slide, value }]);
    });
    return regions;
  }

  draw(means = this.means, normalized = this.normalized) {
    Object.assign(this, { means, normalized });
    const regions = means ? this.grouped() : new Map();
    const all = [...regions.values()].flatMap((groups) => [...groups.values()].flat());
    const most = all.reduce((top, { value }) => Math.max(top, value), 0) || 1;
    const share = (value) => `${(100 * Math.max(value, 0)) / most}%`;
    const rows = [...regions].flatMap(([region, groups]) => [...groups].map(([group, dots], k) => {
      const mean = dots.reduce((sum, { value }) => sum + value, 0) / dots.length;
      const bar = element("span");
      bar.style.width = share(mean);
      const marks = dots.map(({ slide, value }) => {
        const dot = element("i", { title: `${slide.name}: ${figure(value, 4)}` });
        dot.style.left = share(value);
        return dot;
      });
      return element("tr", {},
        element("th", { hidden: regions.size === 1 }, k ? "" : (region ?? "all")),
        element("td", {}, group),
        element("td", { className: "strip" }, element("div", {}, bar, ...marks)),
        element("td", { className: "number", title: counted(dots.length, "slide") }, figure(mean, 4)));
    }));
    byId("means").replaceChildren(element("table", {}, ...rows));
    const pixels = this.study.on_tissue ? "on the tissue" : "of all pixels";
    byId("means-of").textContent = `${normalized ? "normalised" : "raw"}, ${pixels}`;
  }
}
