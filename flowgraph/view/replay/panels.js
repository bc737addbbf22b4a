// What stands beside the picture: the story of the firing, the matrix, the outputs, and the part
// that was clicked.
let chosen = null, drawChosen = () => {};

function describe(firing) {
  const side = (moves) =>
    moves.map(([port, , tokens]) => `${data.texts[port]}=${tokens.slice(0, 6).map(brief).join(", ")}`).join("  ") || "nothing";
  const ticks = data.times.length ? `  (time ${data.times[position - 1]})` : "";
  const what = `${data.actors[firing.actor].name}  ${data.texts[firing.name]}`;
  return `#${data.first + position - 1}  ${what}  takes ${side(firing.consumed)}  gives ${side(firing.produced)}${ticks}`;
}

// The pieces of a story's numbers are text and the names of ports in turn.
function withNumbers(pieces, firing) {
  const tokensAt = new Map([...firing.consumed, ...firing.produced].map(([port, , tokens]) => [data.texts[port], tokens]));
  return pieces.map((piece, k) => {
    if (k % 2 === 0) return piece;
    const tokens = tokensAt.get(piece) ?? [];
    const text = tokens.slice(0, 6).map(brief).join(", ") + (tokens.length > 6 ? ", …" : "");
    const isOperand = /[-+−·÷^] ?$/.test(pieces[k - 1]) || /^[·^⁰¹²³⁴-⁹⁻]/.test(pieces[k + 1]);
    const hasSign = !/^[[<]/.test(text) && /(^|[^e])[-+]/.test(text);
    return tokens.length > 1 || (isOperand && hasSign) ? `(${text})` : text;
  }).join("");
}

function renderStory(firing) {
  const story = firing ? data.stories[firing.story] : { title: "Press Node, or the down arrow, to see the first node fire." };
  byId("title").textContent = story.title;
  byId("badge").textContent = firing ? data.texts[firing.name] : "";
  byId("remark").textContent = story.remark ?? "";
  byId("equation").textContent = story.equation ?? "";
  byId("numbers").textContent = firing ? withNumbers(story.numbers, firing) : "";
  const ending = position === firings.length ? data.end : "";
  byId("firing").textContent = [firing && describe(firing), ending].filter(Boolean).join("\n");
  byId("firing").classList.toggle("failed", Boolean(ending));
}

function choose(part) {
  chosen = part;
  byId("history").replaceChildren();
  const plots = (part.links ?? []).slice(0, 4).map((link) => addPlot(byId("history"), link));
  drawChosen = () => plots.forEach((draw) => draw());
  renderDetails();
  byId("inspector").scrollIntoView({ block: "nearest" });
}

function stateOf(actor) {
  for (let k = position - 1; k >= 0; k--) if (firings[k].actor === actor) return data.texts[firings[k].state];
  return data.texts[data.actors[actor].state];
}

function renderDetails() {
  let title = "Inspect", text = "Click a node or a wire, or reach it with Tab and press Enter.";
  if (chosen?.links) {
    title = data.links[chosen.links[0]].name;
    text = chosen.links.map((link) => {
      const [shown, count] = queue(link, 100);
      const rest = count > shown.length ? [`… ${count} in all`] : [];
      const body = [...shown.map((token) => data.texts[token]), ...rest].join("\n") || "empty";
      return chosen.links.length > 1 ? `${data.links[link].name}:\n${body}` : body;
    }).join("\n");
  } else if (chosen) {
    const own = [...chosen.actors].find((actor) => data.actors[actor].name === chosen.name);
    title = chosen.name;
    text = own === undefined ? `${chosen.actors.size} nodes` : `state: ${stateOf(own) || "none"}`;
  }
  byId("chosen").textContent = title;
  byId("details").textContent = text;
  drawChosen();
}

// For each array and stage, the numbers of the firings that have a part in it.
const stages = new Map();
const stageOf = ([array, stage]) => `${array} ${stage}`;
firings.forEach(({ touch }, k) => {
  if (!touch) return;
  if (!stages.has(stageOf(touch))) stages.set(stageOf(touch), []);
  stages.get(stageOf(touch)).push(k);
});

// One stage's entries, each with its text at the start and now, and the blocks before and after.
function matrixAt(members) {
  const cells = [], blocks = {};
  let isDone = true;
  for (const k of members) {
    const [, , role, changes, named] = firings[k].touch;
    blocks[role] = named;
    if (k >= position && changes.length && role !== "leaves") isDone = false;
    if (k >= position && role === "leaves") continue;
    for (const [row, column, before, after] of changes) {
      const cell = ((cells[row] ??= [])[column] ??= { first: before, now: before });
      if (k < position) Object.assign(cell, { now: after, isTurned: k === position - 1 && role === "turns" });
    }
  }
  return { cells, blocks, isDone };
}

function fillTable(table, cells, which, blocks = []) {
  const width = Math.max(0, ...Object.values(cells).map((row) => row.length));
  table.replaceChildren();
  for (let row = 0; row < cells.length; row++) {
    const line = make("tr", table);
    for (let column = 0; column < width; column++) {
      const cell = cells[row]?.[column], text = cell ? brief(cell[which]) : "·";
      const entry = make("td", line, {}, text);
      entry.classList.toggle("zero", /^0(\+0j)?$/.test(text));
      entry.classList.toggle("changed", which === "now" && Boolean(cell?.isTurned));
      for (const [name, top, bottom, left, right] of blocks) {
        if (row < top || row >= bottom || column < left || column >= right) continue;
        entry.classList.toggle("top", row === top);
        entry.classList.toggle("left", column === left);
        if (row === top && column === left && name) entry.dataset.block = name;
      }
    }
  }
}

function renderMatrix() {
  if (!stages.size) return;
  let latest = position - 1;
  while (latest >= 0 && !firings[latest].touch) latest--;
  const { touch } = firings[latest < 0 ? stages.values().next().value[0] : latest];
  const { cells, blocks, isDone } = matrixAt(stages.get(stageOf(touch)));
  const isFiring = latest >= 0 && latest === position - 1;
  byId("array").hidden = !cells.length;
  byId("array").classList.toggle("resting", !isFiring);
  byId("array-name").textContent = `${data.arrays[touch[0]]}, stage ${touch[1]}${isFiring ? "" : " (at rest)"}`;
  byId("before").hidden = !isDone;
  fillTable(byId("pre"), cells, "first", blocks.pre);
  fillTable(byId("matrix"), cells, "now", isDone ? blocks.post : blocks.pre);
}

const outputs = data.links.flatMap(({ output }, link) => {
  if (output === null) return [];
  const section = make("div", byId("outputs"));
  return [{ name: output, link, text: make("p", section), draw: addPlot(section, link) }];
});

function renderOutputs() {
  for (const { name, link, text, draw } of outputs) {
    const count = tails[link], most = count && brief(data.queues[link][0]).startsWith("[") ? 1 : 6;
    const last = data.queues[link].slice(Math.max(0, count - most), count).map(brief);
    text.textContent = `${name} (${count}): ${count > most ? "…, " : ""}${last.join(", ")}`;
    draw();
  }
}
