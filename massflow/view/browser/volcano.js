// The comparison of one group with the reference, in the tissue or in one region.

const FALSE_DISCOVERIES = 0.05;

class Volcano {
  /** `change` is called when the user has chosen another group or region. */
  constructor(study, choose, change) {
    const { ions, comparison: { contrasts, reference } } = study;
    Object.assign(this, { ions, contrasts, reference });
    const describe = (ion) => `${ions.title(ion)}\n${this.numbers(ion)}`;
    this.plot = new Scatter(byId("volcano"), describe, choose);
    const nameOf = ({ group, region }) => `${group} against ${reference}${region === null ? "" : `, in ${region}`}`;
    byId("contrast").append(...contrasts.map((contrast) => element("option", {}, nameOf(contrast))));
    byId("contrast").disabled = contrasts.length === 1;
    byId("contrast").onchange = () => (this.adopt(), change());
    this.adopt();
  }

  /** Gives the ions the numbers of the chosen contrast. */
  adopt() {
    const { log2_fold, log_p, log_q } = this.contrasts[byId("contrast").selectedIndex];
    const ions = Object.assign(this.ions, { log2_fold, log_p, q: Float64Array.from(log_q, (log) => 10 ** log) });
    const found = ions.all.filter((ion) => ions.q[ion] < FALSE_DISCOVERIES);
    const higher = found.filter((ion) => log2_fold[ion] > 0).length;
    const counts = [higher, found.length - higher].map((count) => count.toLocaleString("en"));
    byId("hits").textContent = `${counts[0]} up, ${counts[1]} down at q < ${FALSE_DISCOVERIES}`;
    const [ys, reach] = [log_p.map((log) => -log), Math.max(...padded(log2_fold, 0.5).map(Math.abs))];
    this.plot.draw({
      xs: log2_fold,
      ys,
      ranges: [[-reach, reach], padded(ys, 0, 2)],
      titles: ["log2 fold change", "−log10 p"],
      radius: ions.all.length > 3000 ? 1.8 : 2.6,
      colourOf: (ion) => (ions.q[ion] < FALSE_DISCOVERIES ? (log2_fold[ion] > 0 ? ORANGE : BLUE) : "#9aa1ad99"),
    });
  }

  numbers(ion) {
    return `log2 fold change ${fixed(this.ions.log2_fold[ion], 2)}, q = ${figure(this.ions.q[ion], 2)}`;
  }

  sentence(ion) {
    const name = byId("contrast").selectedOptions[0].textContent;
    return Number.isNaN(this.ions.q[ion]) ? "It was not compared." : `${name}: ${this.numbers(ion)}`;
  }
}
