// The tokens of a link over time. The values are read back from their texts.
const MOST_CURVES = 12, MOST_POINTS = 400;
const NUMBER = String.raw`(?:\d+\.?\d*(?:e[-+]?\d+)?|inf|nan)`;
const ENTRY = new RegExp(`(-?${NUMBER})(j)?(?: *([-+]${NUMBER})j)?`, "g");

// The real and the imaginary part of each entry of a token.
function entriesOf(token) {
  const text = data.texts[token].replace(/^<.*>\n?/, "");
  if (text.includes("...")) return [];
  return [...text.matchAll(ENTRY)].map(([, first, isImaginary, second]) =>
    isImaginary ? [0, Number(first)] : [Number(first), Number(second ?? 0)]);
}

function curvesOf(link) {
  const tokens = data.queues[link].map(entriesOf);
  const size = Math.min(MOST_CURVES, tokens.reduce((most, entries) => Math.max(most, entries.length), 0));
  const isComplex = tokens.some((entries) => entries.some(([, imaginary]) => imaginary !== 0));
  const parts = isComplex ? [0, 1] : [0];
  return Array.from({ length: size }, (_, k) => parts.map((part) => tokens.map((entries) => entries[k]?.[part] ?? NaN))).flat();
}

// Add a plot to an element. The result draws it up to the present.
function addPlot(parent, link) {
  const curves = curvesOf(link), total = data.queues[link].length;
  const finite = curves.flat().filter(Number.isFinite);
  if (total < 2 || !finite.length) return () => {};
  const [low, high] = [Math.min, Math.max].map((pick) => finite.reduce((a, b) => pick(a, b)));
  const figure = make("figure", parent, { class: "plot" });
  const scale = make("figcaption", figure);
  for (const bound of [high, low]) make("span", scale, {}, String(bound));
  const svg = make("svg", figure, { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": true });
  const height = (value) => (high > low ? 0.95 - (0.9 * (value - low)) / (high - low) : 0.5);
  if (low < 0 && high > 0) make("path", svg, { class: "axis", d: `M0,${height(0)}H1` });
  const paths = curves.map((_, k) => make("path", svg, { class: `curve colour${k % 4}` }));
  const stride = Math.ceil(total / MOST_POINTS);
  let drawn = -1;
  return () => {
    if (drawn === tails[link]) return;
    drawn = tails[link];
    curves.forEach((values, curve) => {
      let d = "", isDown = false;
      for (let k = 0; k < drawn; k += stride) {
        // Both extremes of a stretch, so that a fast oscillation does not look like a slow one.
        const stretch = values.slice(k, Math.min(k + stride, drawn)).filter(Number.isFinite);
        const x = k / (total - 1);
        if (stretch.length) d += `${isDown ? "L" : "M"}${x},${height(Math.min(...stretch))}V${height(Math.max(...stretch))}`;
        isDown = stretch.length > 0;
      }
      paths[curve].setAttribute("d", d);
    });
  };
}
