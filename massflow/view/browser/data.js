// The study as the page holds it, and each ion's image: from the page, or from the folder beside it.

const ARRAYS = { f4: Float32Array, f8: Float64Array, i4: Int32Array, u1: Uint8Array };
const HELD_FILES = 6;

function inflated(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

async function readStudy() {
  const pending = [];
  const study = JSON.parse(byId("study").textContent, function (key, value) {
    if (value?.packed) pending.push(inflated(value.packed).then((data) => (this[key] = new ARRAYS[value.dtype](data))));
    return value;
  });
  await Promise.all(pending);
  for (const { cells, pixels } of study.panels) {
    for (let k = 1; k < cells.length; k++) (cells[k] += cells[k - 1]), (pixels[k] += pixels[k - 1]);
  }
  for (const sample of study.samples) [sample.columns, sample.sets] = [new Map(sample.columns), new Map(sample.sets)];
  const { ions } = study;
  ions.all = Array.from(ions.mz.keys()).sort((a, b) => ions.mz[a] - ions.mz[b]);
  ions.named = (ion) => !/^mz_[\d.]+$/.test(ions.name[ion]);
  ions.title = (ion) => `${ions.named(ion) ? `${ions.name[ion]} · ` : ""}m/z ${ions.mz[ion].toFixed(4)}`;
  ions.nearest = (mz) => ions.all.reduce((a, b) => (Math.abs(ions.mz[b] - mz) < Math.abs(ions.mz[a] - mz) ? b : a));
  return study;
}

class ImageStore {
  constructor(study) {
    this.study = study;
    this.files = new Map();
    window.massflowImages = (token, images) => (document.currentScript.given = { token, images });
  }

  /** The images in one file of the folder. */
  file(name) {
    const { folder } = this.study;
    const loading = this.files.get(name) ?? new Promise((resolve, reject) => {
      const script = element("script", { src: `${folder.name}/${name}.js` });
      script.onload = script.onerror = () => {
        script.remove();
        if (script.given?.token === folder.token) return resolve(script.given.images);
        this.files.delete(name);
        const cause = script.given ? "is that of another run" : "is missing or incomplete";
        reject(new Error(`The folder ${folder.name}, which belongs beside this page, ${cause}.`));
      };
      document.head.append(script);
    });
    this.files.delete(name);
    this.files.set(name, loading);
    if (this.files.size > HELD_FILES) this.files.delete(this.files.keys().next().value);
    return loading;
  }

  /** The raw value of each drawn pixel, and the exact means. images.py describes the codes. */
  async image(ion) {
    const { images, folder, slides, samples, normalized, codes: { bytes, shift, tops } } = this.study;
    const data = await inflated(images[ion] ?? (await this.file(Math.floor(ion / folder.step)))[ion]);
    const sets = samples.reduce((sum, sample) => sum + sample.sets.size, 0);
    const [count, ...bases] = new Int32Array(data, 0, 1 + slides.length);
    const means = new Float32Array(data, 4 * (1 + slides.length), sets * (normalized ? 2 : 1));
    const codes = new (bytes === 1 ? Uint8Array : Uint16Array)(data, means.byteOffset + means.byteLength, count);
    const steps = new Uint8Array(data, codes.byteOffset + codes.byteLength);
    const values = new Float32Array(tops.at(-1));
    const bits = new Int32Array(values.buffer);
    const bounds = new Float32Array(values.length);
    const boundBits = new Int32Array(bounds.buffer);
    let [pixel, cell, slide] = [-1, 0, 0];
    for (const step of steps) {
      pixel += step || 255;
      if (!step) continue;
      while (pixel >= tops[slide + 1]) slide++;
      const code = codes[cell++];
      if (code === 256 ** bytes - 1) values[pixel] = NaN;
      else if (code > 1) bits[pixel] = (bases[slide] + code) << shift;
      else boundBits[pixel] = (bases[slide] + 2) << shift;
    }
    /** An upper bound on a value that was too small to encode; otherwise 0. */
    const bound = (at) => bounds[at];
    return { values, means, bound };
  }
}
