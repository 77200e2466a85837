// The list of ions: sorted, filtered and searched. Only the rows in view exist.

const ROW = 24;

class IonList {
  constructor(study, choose) {
    const { ions } = study;
    Object.assign(this, { ions, choose, chosen: null, key: study.comparison ? "log_p" : "mz", rising: true, words: "" });
    const frequency = ["frequency", "Pixels", "The share of pixels with a peak, in the slide that has most", (ion) => percent(ions.frequency[ion])];
    const compared = [
      ["log2_fold", "log2 FC", "The log2 of its fold change over the reference group", (ion) => fixed(ions.log2_fold[ion], 2)],
      ["log_p", "q", "The false discovery rate at which it differs (Benjamini-Hochberg)", (ion) => figure(ions.q[ion], 2)],
    ];
    const dropped = (ion) => ions.dropped[ion] ?? (ions.subtracted[ion] >= 0.1 ? `${Math.round(100 * ions.subtracted[ion])}% isotope` : "");
    this.columns = [
      ["mz", "m/z", "The centre of its window, or its name", (ion) => (ions.named(ion) ? ions.name[ion] : ions.mz[ion].toFixed(4))],
      ["mean", "Mean", `Its mean ${study.measure}${study.on_tissue ? " on the tissue" : ""}, ${study.measured}`, (ion) => figure(ions.mean[ion])],
      ...(study.comparison ? compared : [frequency]),
      ["structure", "Structure", "Moran's I: near 0 for noise, near 1 where neighbours agree", (ion) => fixed(ions.structure[ion], 2)],
      ["tissue_ratio", "On/off", "Its mean on the tissue over that off it", (ion) => (ions.tissue_ratio[ion] > 999 ? "> 999" : figure(ions.tissue_ratio[ion], 2))],
      ["dropped", "Note", "Why it was dropped from the combined table, or how much of it was subtracted as isotope peaks", dropped],
    ];
    for (const [key, heading, title] of this.columns) {
      const onclick = () => {
        [this.key, this.rising] = [key, key === this.key ? !this.rising : key === "mz" || key === "log_p"];
        this.arrange();
        byId("list").scrollTop = 0;
      };
      byId("headings").append(element("button", { type: "button", role: "columnheader", title, onclick }, heading));
    }
    byId("list").onscroll = () => this.draw();
    byId("which").hidden = !study.comparison && !ions.dropped.some(Boolean);
    byId("which").onchange = () => (this.arrange(), this.reveal());
    byId("search").oninput = ({ target }) => this.search(target.value.trim());
    byId("search").addEventListener("keydown", ({ key, target }) => key === "Enter" && this.search(target.value.trim()));
    byId("rows").onclick = ({ clientY }) => {
      const ion = this.listed[Math.floor((clientY - byId("rows").getBoundingClientRect().top) / ROW)];
      if (ion !== undefined) choose(ion);
    };
    this.arrange();
  }

  arrange() {
    const [{ ions, key, words }, which] = [this, byId("which").value];
    const kinds = { all: () => true, kept: (ion) => !ions.dropped[ion], dropped: (ion) => ions.dropped[ion], differing: (ion) => ions.q[ion] < FALSE_DISCOVERIES };
    const wanted = (ion) => kinds[which](ion) && (!words || `${ions.name[ion]} ${ions.dropped[ion] ?? ""}`.toLowerCase().includes(words));
    const values = key === "dropped" ? ions.dropped.map((why) => why ?? "") : ions[key];
    const unknown = (ion) => Number.isNaN(values[ion]);
    const order = (a, b) => ((values[a] > values[b]) - (values[a] < values[b])) * (this.rising ? 1 : -1);
    this.listed = ions.all.filter(wanted).sort((a, b) => unknown(a) - unknown(b) || order(a, b));
    this.columns.forEach(([own], k) => {
      byId("headings").children[k].ariaSort = own !== key ? "none" : this.rising ? "ascending" : "descending";
    });
    byId("rows").style.height = `${ROW * this.listed.length}px`;
    const all = counted(ions.all.length, "ion");
    if (this.listed.length === ions.all.length) this.say(false, `${all}. The arrow keys step through them.`);
    else this.say(!this.listed.length, `${this.listed.length.toLocaleString("en")} of ${all}`);
    this.draw();
  }

  say(none, ...parts) {
    byId("found").replaceChildren(...parts);
    byId("found").className = none ? "note none" : "note";
  }

  /** A number goes to an ion, and other text narrows the list. */
  search(text) {
    const number = /^(?:m\/?z[ _=]*)?(\d+)(?:[.,](\d*))?$/i.exec(text);
    this.words = number ? "" : text.toLowerCase();
    this.arrange();
    if (number) this.goTo(Number(`${number[1]}.${number[2] ?? ""}`), 10 ** -(number[2]?.length ?? 0));
    else if (text && this.listed.length && !this.listed.includes(this.chosen)) this.choose(this.listed[0]);
    else this.reveal();
  }

  /** Chooses the tallest ion that fits a typed m/z, or else one near it. `digit` is the last digit's place value. */
  goTo(mz, digit) {
    const { ions } = this;
    const fits = (ion) => ions.mz[ion] >= mz - digit / 2 && ions.mz[ion] < mz + digit;
    const fitting = [this.listed, ions.all].map((each) => each.filter(fits)).find((each) => each.length) ?? [];
    const ion = fitting.length ? fitting.reduce((a, b) => ((ions.mean[b] || 0) > (ions.mean[a] || 0) ? b : a)) : ions.nearest(mz);
    const [own, width] = [this.ions.mz[ion], this.ions.right[ion] - this.ions.left[ion]];
    const [apart, side] = [Math.abs(own - mz), own < mz ? "below" : "above"];
    const distance = `${apart < 2e-4 * mz ? `${fixed((1e6 * apart) / mz, 1)} ppm` : figure(apart)} ${side}`;
    if (apart <= Math.max(width, digit)) {
      if (!this.listed.includes(ion)) (byId("which").value = "all"), this.arrange();
      this.choose(ion);
      const which = fitting.length > 1 ? `tallest of ${fitting.length} ions with these digits` : fitting.length ? "ion with these digits" : "nearest ion";
      this.say(false, `The ${which} is ${own.toFixed(4)}, ${distance}.`);
    } else {
      const link = element("a", { href: `#mz=${own.toFixed(4)}` }, own.toFixed(4));
      link.onclick = (event) => (event.preventDefault(), this.choose(ion));
      this.say(true, `No ion is near m/z ${mz}. The nearest is `, link, `, ${distance}.`);
    }
  }

  step(count) {
    const place = this.listed.indexOf(this.chosen);
    if (this.listed.length) this.choose(this.listed[place < 0 ? 0 : clamp(place + count, 0, this.listed.length - 1)]);
  }

  reveal(ion = this.chosen) {
    const [list, top] = [byId("list"), ROW * this.listed.indexOf((this.chosen = ion))];
    const [least, most] = [top + 2 * ROW + 1 - list.clientHeight, top];
    const nearby = clamp(list.scrollTop, least, most);
    if (top >= 0) list.scrollTop = Math.abs(nearby - list.scrollTop) > 2 * ROW ? (least + most) / 2 : nearby;
    this.draw();
  }

  draw() {
    const { scrollTop, clientHeight } = byId("list");
    const first = Math.max(Math.floor(scrollTop / ROW) - 4, 0);
    const rows = this.listed.slice(first, first + Math.ceil(clientHeight / ROW) + 8).map((ion, k) => {
      const cells = this.columns.map(([, , , text]) => element("span", { role: "gridcell" }, text(ion)));
      const className = this.ions.dropped[ion] ? "row dropped" : "row";
      const row = element("div", { className, role: "row", ariaSelected: ion === this.chosen }, ...cells);
      if (this.ions.named(ion)) row.title = `${this.ions.name[ion]}, m/z ${this.ions.mz[ion].toFixed(4)}`;
      row.style.top = `${ROW * (first + k)}px`;
      return row;
    });
    byId("rows").replaceChildren(...rows);
  }
}
