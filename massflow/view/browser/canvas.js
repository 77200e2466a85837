// What the drawings share: a sharp canvas, colours, and axes.

const [INK, GREY, FAINT, BLUE, ORANGE] = ["#1f2430", "#5b6270", "#d9dce1", "#0072b2", "#d55e00"];
const FONT = "12px system-ui, sans-serif";

/** 256 colours through these, as the pixels of an ImageData. */
function colourMap(...stops) {
  const bytes = new Uint8ClampedArray(1024).fill(255);
  for (let k = 0; k < 256; k++) {
    const at = (k / 255) * (stops.length - 1);
    const low = Math.min(Math.floor(at), stops.length - 2);
    [16, 8, 0].forEach((shift, channel) => {
      const [a, b] = [(stops[low] >> shift) & 255, (stops[low + 1] >> shift) & 255];
      bytes[4 * k + channel] = a + (b - a) * (at - low);
    });
  }
  return new Uint32Array(bytes.buffer);
}

const VIRIDIS = colourMap(0x440154, 0x472d7b, 0x3b528b, 0x2c728e, 0x21918c, 0x28ae80, 0x5ec962, 0xaddc30, 0xfde725);
const DIVERGING = colourMap(0x3b4cc0, 0x8db0fe, 0xdddddd, 0xf4987a, 0xb40426);
const TWO_TONES = colourMap(0xc9ced6, 0x0072b2);

/** A white canvas of this size in CSS pixels. */
function blank(canvas, width, height, density = devicePixelRatio) {
  [canvas.width, canvas.height] = [Math.round(width * density), Math.round(height * density)];
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);
  pen.font = FONT;
  return pen;
}

function shortened(pen, text, room) {
  const letters = Array.from(text);
  // The middle goes, since names tend to differ at their ends.
  for (let keep = Math.min(letters.length >> 1, 80); keep > 1 && pen.measureText(text).width > room; keep--) {
    text = `${letters.slice(0, keep - 1).join("")}…${letters.slice(1 - keep).join("")}`;
  }
  return text;
}

function write(pen, text, x, y, { align = "left", colour = GREY, room = Infinity } = {}) {
  Object.assign(pen, { textAlign: align, fillStyle: colour });
  pen.fillText(shortened(pen, text, room), x, y);
}

/** At most about `most` round values between `low` and `high`, each with its label. */
function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 1);
  if (!(rough > 0)) return [];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const decimals = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 12);
  const found = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) found.push([k * step, (k * step).toFixed(decimals)]);
  return found;
}

/** A line of a plot's grid, which is darker at zero. */
function gridLine(pen, value, ...rectangle) {
  pen.fillStyle = value ? "#eef0f3" : FAINT;
  pen.fillRect(...rectangle);
}

/** Draws axes of m/z and intensity, and clips to them. Gives the pen and the two scales. */
function axes(canvas, [low, high], [bottom, top]) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const pen = blank(canvas, width, height);
  const [left, right, floor] = [60, width - 8, height - 20];
  const x = (mz) => left + ((mz - low) / (high - low)) * (right - left);
  const y = (value) => floor - ((value - bottom) / (top - bottom)) * (floor - 8);
  write(pen, "m/z", 0, height - 4);
  for (const [mz, label] of ticks(low, high, (right - left) / 75)) {
    if (x(mz) < width - 3.5 * label.length) write(pen, label, x(mz), height - 4, { align: "center" });
    pen.fillRect(x(mz) - 0.5, floor, 1, 4);
  }
  for (const [value] of ticks(bottom, top, height / 36)) {
    write(pen, figure(value), left - 6, y(value) + 4, { align: "right" });
    gridLine(pen, value, left, y(value) - 0.5, right - left, 1);
  }
  pen.beginPath();
  pen.rect(left, 0, right - left, floor + 4);
  pen.clip();
  return { pen, x, y, left, right, floor, mzAt: (at) => scale(at, [left, right], [low, high]) };
}
