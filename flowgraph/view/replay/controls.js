// Buttons and keys, and the start.
const still = matchMedia("(prefers-reduced-motion: reduce)").matches;
let timer = null;

function render(animate) {
  const firing = firings[position - 1];
  byId("scrubber").value = position;
  byId("position").textContent = `${data.first + position} / ${data.first + firings.length}`;
  byId("sample").textContent = samples.length && !data.first ? `${countUpTo(samples, position)} of ${samples.length} samples` : "";
  renderStory(firing);
  renderPicture(firing, animate && !still);
  renderDetails();
  renderMatrix();
  renderOutputs();
}

function seek(target, animate = false) {
  moveTo(target);
  render(animate);
}

// The position some steps on, or back, among the ends of nodes or of samples.
function after(steps, stops) {
  if (steps > 0) return stops[countUpTo(stops, position) + steps - 1] ?? firings.length;
  return stops[countUpTo(stops, position - 1) + steps] ?? 0;
}

function setPlaying(isPlaying) {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = isPlaying ? "Pause" : "Play";
  byId("story").setAttribute("aria-live", isPlaying ? "off" : "polite");
  if (!isPlaying) return;
  if (position === firings.length) seek(0);
  const speed = Number(byId("speed").value), stride = Math.ceil(speed / 50);
  timer = setInterval(() => {
    seek(after(stride, nodeStops), speed <= 2);
    if (position === firings.length) setPlaying(false);
  }, (1000 * stride) / speed);
}

function jump(target, animate = false) {
  setPlaying(false);
  seek(target, animate);
}

const actions = {
  back: () => jump(position - 1),
  step: () => jump(position + 1, true),
  "node-back": () => jump(after(-1, nodeStops)),
  "node-step": () => jump(after(1, nodeStops), true),
  "sample-back": () => jump(after(-1, samples)),
  "sample-step": () => jump(after(1, samples)),
  play: () => setPlaying(timer === null),
  fit,
  theme: () => document.documentElement.classList.toggle("dark"),
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
byId("scrubber").max = firings.length;
byId("scrubber").addEventListener("input", (event) => jump(Number(event.target.value)));
byId("speed").addEventListener("change", () => setPlaying(timer !== null));

const keys = {
  ArrowLeft: actions.back, ArrowRight: actions.step, " ": actions.play, 0: actions.fit, t: actions.theme,
  ArrowUp: actions["node-back"], ArrowDown: actions["node-step"], "[": actions["sample-back"], "]": actions["sample-step"],
  Home: () => jump(0), End: () => jump(Infinity), PageUp: () => jump(position - 100), PageDown: () => jump(position + 100),
  "+": () => zoom(0.8), "=": () => zoom(0.8), "-": () => zoom(1.25),
  Escape: () => trail.length > 1 && show(trail.slice(0, -1)),
};
const pans = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
document.addEventListener("keydown", (event) => {
  const isTheirs = event.target.tagName === "SELECT" || (event.key === " " && event.target.tagName === "BUTTON");
  if (isTheirs || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.shiftKey && pans[event.key]) pan(...pans[event.key].map((sign) => (sign * box[2]) / 10));
  else if (Object.hasOwn(keys, event.key)) keys[event.key]();
  else return;
  event.preventDefault();
});

document.documentElement.classList.toggle("dark", matchMedia("(prefers-color-scheme: dark)").matches);
moveTo(data.opening);
show([0]);
