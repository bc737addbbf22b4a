"use strict";
// The recorded run, and the position in it. Each queue is the list of all tokens that ever pass
// through it, so a firing only moves heads and tails.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const firings = data.firings.map(([actor, name, consumed, produced, state, story, touch]) => ({
  actor, name, consumed, produced, state, story, touch,
}));
const brief = (text) => data.texts[text].split("\n")[0];
const heads = data.queues.map(() => 0);
const tails = [...data.held];
let position = 0;

function make(tag, parent, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const element = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  parent.append(element);
  return element;
}

function apply({ consumed, produced }, sign) {
  for (const [marks, moves] of [[heads, consumed], [tails, produced]])
    for (const [, links, tokens] of moves) for (const link of links) marks[link] += sign * tokens.length;
}

function moveTo(target) {
  target = Math.max(0, Math.min(firings.length, target));
  while (position < target) apply(firings[position++], 1);
  while (position > target) apply(firings[--position], -1);
}

// The first tokens of a queue, and the number of all.
function queue(link, most) {
  const shown = data.queues[link].slice(heads[link], Math.min(tails[link], heads[link] + most));
  return [shown, tails[link] - heads[link]];
}

const linksWritten = (firing) => firing.produced.flatMap(([, links]) => links);

// The positions at which a sample is complete: each output has its share of it, and the delays
// have stored. The slowest output sets the pace; a graph without outputs goes by its inputs.
function sampleEnds() {
  const linksWith = (end) => [...data.links.keys()].filter((link) => data.links[link][end] !== null);
  const hasOutputs = linksWith("output").length > 0;
  const counts = new Map(linksWith(hasOutputs ? "output" : "input").map((link) => [link, []]));
  firings.forEach((firing, k) => {
    for (const [, links, tokens] of hasOutputs ? firing.produced : firing.consumed)
      for (const link of links) for (const _ of tokens) counts.get(link)?.push(k + 1);
  });
  const arrivals = [...counts.values()].filter((each) => each.length);
  const samples = arrivals.length ? Math.min(...arrivals.map((each) => each.length)) : 0;
  return Array.from({ length: samples }, (_, sample) => {
    const share = (each) => each[Math.floor(((sample + 1) * each.length) / samples) - 1];
    let end = Math.max(...arrivals.map(share));
    while (end < firings.length && !firings[end].produced.length) end++;
    return end;
  });
}

// The positions at which a node of a view has done something: one of its firings, or for a closed
// graph one that sends a token out of it. What only emits a constant is passed over.
function nodeEnds(view) {
  const owners = new Map();
  for (const shape of view.shapes) for (const actor of shape.actors) owners.set(actor, shape);
  const isEnd = (firing) => {
    const shape = owners.get(firing.actor);
    if (!shape || data.actors[firing.actor].isConstant) return false;
    if (shape.opens === null) return true;
    return linksWritten(firing).some((link) => owners.get(data.links[link].reader) !== shape);
  };
  return firings.flatMap((firing, k) => (isEnd(firing) ? [k + 1] : []));
}

// How many of some sorted positions are at or before one.
function countUpTo(positions, at) {
  let [low, high] = [0, positions.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (positions[middle] <= at) low = middle + 1;
    else high = middle;
  }
  return low;
}

const samples = sampleEnds();
