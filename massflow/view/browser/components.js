// The samples on their first two principal components, coloured by any column.

const LEVEL_COLOURS = [BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK, "#8c6d31"];

/** A colour for each level. Many levels take theirs along a scale, in their order. */
function levelColours(levels) {
  const along = (k) => `rgb(${new Uint8Array(VIRIDIS.buffer, 4 * Math.round((240 * k) / (levels.length - 1)), 3)})`;
  return new Map(levels.map((level, k) => [level, levels.length > LEVEL_COLOURS.length ? along(k) : LEVEL_COLOURS[k]]));
}

/** Returns what to call when the width has changed. */
function showComponents(study) {
  const { samples, components: { scores, shares, explained } } = study;
  const describe = (k) => [samples[k].name, ...[...samples[k].columns].map((pair) => pair.join(": "))].join("\n");
  const plot = new Scatter(byId("components"), describe);
  const [xs, ys] = [0, 1].map((axis) => scores.slice(axis * samples.length, (axis + 1) * samples.length));
  const menu = byId("colour"), chosenKey = columnMenu(menu, study);
  const draw = () => {
    const levels = samples.map((sample) => levelOf(sample, chosenKey()));
    const colours = levelColours([...new Set(levels)].sort(naturally));
    const titles = shares.map((share, k) => `PC${k + 1}, ${percent(share)} of the variance`);
    plot.draw({ xs, ys, ranges: [padded(xs, 0), padded(ys, 0)], titles, radius: 5, colourOf: (k) => colours.get(levels[k]) });
    const legend = Array.from(colours, ([level, colour]) => element("li", {}, element("i", { style: `background: ${colour}` }), level));
    byId("levels").replaceChildren(...legend);
    byId("explained").textContent = explained[menu.selectedIndex] ?? "";
  };
  (menu.onchange = draw)();
  return draw;
}
