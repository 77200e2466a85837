// The names of samples and groups: their order, and how they are shortened and still told apart.

const naturally = new Intl.Collator("en", { numeric: true }).compare;

/** A sample's value in a column. For the column null, it is the sample's name. */
const levelOf = (sample, key) => (key === null ? sample.name : (sample.columns.get(key) ?? "–"));

/** The samples by their level in a column: the reference group first, and else as in the sheet. */
function inGroups({ samples, comparison }, key) {
  const groups = new Map(key === comparison?.column ? [[comparison.reference, []]] : []);
  for (const sample of samples) groups.set(levelOf(sample, key), [...(groups.get(levelOf(sample, key)) ?? []), sample]);
  return new Map([...groups].filter(([, members]) => members.length));
}

/** Fills a menu with the columns to group by. Returns a function that gives the chosen one. */
function columnMenu(menu, { keys, grouping }) {
  const choices = [...keys, null];
  menu.append(...choices.map((key) => element("option", { selected: key === grouping }, `by ${key ?? "sample"}`)));
  return () => choices[menu.selectedIndex];
}

/** With an ellipsis for each long run of parts that all names have at the same place. */
function withoutShared(names, pattern) {
  const parts = names.map((name) => name.match(pattern) ?? []);
  return parts.map((own) => {
    const shared = own.map((part, k) => parts.every((other) => other[k] === part) || parts.every((other) => other.at(k - own.length) === part));
    let [text, run] = ["", ""];
    for (let k = 0; k <= own.length; k++) {
      if (shared[k]) run += own[k];
      else [text, run] = [text + (run.length > 2 ? "…" : run) + (own[k] ?? ""), ""];
    }
    return text;
  });
}

/** For each name, a label that fits into the room and differs from those of the other names. */
function distinctLabels(pen, names, room) {
  const unique = [...new Set(names)];
  const fit = (texts) => texts.map((text) => shortened(pen, text, room));
  const ways = [
    () => unique.length === 1 || unique.every((name) => pen.measureText(name).width <= room) ? unique : [],
    () => withoutShared(unique, /\p{L}+|\d+|./gsu),
    () => withoutShared(unique, /./gsu),
  ];
  let labels;
  if (!ways.some((way) => new Set((labels = fit(way()))).size === unique.length)) {
    labels = unique.map((name, k) => `${k + 1}: ${shortened(pen, name, room - 28)}`);
  }
  return names.map((name) => labels[unique.indexOf(name)]);
}
