// An ion's means by group and region. Each sample counts once, and is a dot.

class MeansTable {
  /** `change` is called when the user has chosen another column. */
  constructor(study, change) {
    this.study = study;
    this.chosenKey = columnMenu(byId("by"), study);
    byId("by").hidden = !study.keys.length;
    byId("by").onchange = change;
  }

  /** For each region, for each group, the samples' means. */
  grouped(means, normalized) {
    const [regions, kinds] = [new Map(), this.study.normalized ? 2 : 1];
    for (const [group, samples] of inGroups(this.study, this.chosenKey())) {
      for (const sample of samples) {
        for (const [region, set] of sample.sets) {
          const value = means[kinds * set + normalized];
          if (Number.isNaN(value)) continue;
          const groups = regions.get(region) ?? regions.set(region, new Map()).get(region);
          groups.set(group, [...(groups.get(group) ?? []), { sample, value }]);
        }
      }
    }
    return regions;
  }

  draw(means, normalized) {
    const regions = means ? this.grouped(means, normalized) : new Map();
    const all = [...regions.values()].flatMap((groups) => [...groups.values()].flat());
    const most = all.reduce((top, { value }) => Math.max(top, value), 0) || 1;
    const share = (value) => `${(100 * Math.max(value, 0)) / most}%`;
    const rows = [...regions].flatMap(([region, groups]) => [
      element("tr", { hidden: regions.size === 1 }, element("th", { colSpan: 3 }, region ?? "all")),
      ...[...groups].map(([group, dots]) => {
        const mean = dots.reduce((sum, { value }) => sum + value, 0) / dots.length;
        const bar = element("span", { style: `width: ${share(mean)}` });
        const marks = dots.map(({ sample, value }) => element("i", { title: `${sample.name}: ${figure(value, 4)}`, style: `left: ${share(value)}` }));
        return element("tr", {},
          element("td", { className: "group" }, group),
          element("td", { className: "strip" }, element("div", {}, bar, ...marks)),
          element("td", { className: "number", title: counted(dots.length, "sample") }, figure(mean, 4)));
      }),
    ]);
    byId("means").replaceChildren(element("table", {}, ...rows));
    const pixels = this.study.on_tissue ? "on the tissue" : "of all pixels";
    byId("means-of").textContent = `${normalized ? "normalised" : this.study.measured}, ${pixels}`;
  }
}
