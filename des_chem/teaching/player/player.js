// Draws the frames that recorder.py made. Text from a model only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("run").textContent);
const { frames } = run;

// ---- The run ----

function toReading(numbers) {
  const [propensity, internal, mark, scheduled, gapStart] = numbers.map(Number);
  return { propensity, internal, mark, scheduled, gapStart };
}

for (const clock of frames.flatMap((frame) => frame.clocks)) {
  clock.before = toReading(clock.before);
  clock.readings = clock.readings.map(toReading);
}

// A position p lies in phase ceil(p). Between whole numbers, a phase that shows a wait is under way.
const phases = frames.flatMap((frame, index) =>
  frame.phases.map(([step, shows, text]) => ({ frame, index, step, shows, text })),
);
const end = phases.length - 1;
const eventStops = [0, ...phases.flatMap((phase, place) => (phase.step === 13 ? [place] : [])), end];

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const waitOf = (frame) => frame.times.at(-1) - frame.times[0];

function quantile(values, share) {
  const sorted = values.filter((value) => value > 0 && value < Infinity).sort((a, b) => a - b);
  return sorted[Math.floor(share * (sorted.length - 1))];
}

// All rails share one scale, so that a bar's speed on the screen is its a_k. Only a rare long gap is shrunk.
const gaps = frames.flatMap((frame) => frame.clocks.map(({ readings: [each] }) => each.mark - each.gapStart));
const railLength = quantile(gaps, 0.95) ?? 1;
const usualWait = quantile(frames.map(waitOf), 0.5) ?? 1;
const entriesOf = (frame) => Object.values(frame.waiting).flatMap(([, entries]) => entries);
const leads = frames.flatMap((frame) => entriesOf(frame).map(([time]) => time - frame.times[0]));
const timelineSpan = Math.max(16 * usualWait, 1.6 * (quantile(leads, 0.95) ?? 0));

/** The sample at or before `time`. */
const sampleAt = (frame, time) => Math.max(0, frame.times.findLastIndex((each) => each <= time));

function readingAt(frame, { readings }, time) {
  const isStraight = readings.length < frame.times.length;
  const times = isStraight ? [frame.times[0], frame.times.at(-1)] : frame.times;
  const place = sampleAt({ times }, time);
  if (place === times.length - 1) return readings.at(-1);
  const [from, to] = readings.slice(place);
  const share = (time - times[place]) / (times[place + 1] - times[place]);
  const between = (key) => from[key] + share * (to[key] - from[key]);
  return { ...from, propensity: between("propensity"), internal: between("internal") };
}

/** All that is on view at a position. At rest, the time is one at which the engine's numbers are known. */
function sceneAt(position, isMoving) {
  const place = Math.ceil(position);
  const phase = phases[place];
  const { frame, index, step, shows } = phase;
  let time = frame.times[0];
  if (shows === "wait") {
    time = position === place ? frame.times.at(-1) : time + (position - place + 1) * waitOf(frame);
    if (!isMoving && frame.times.length > 2) {
      time = frame.times.reduce((best, each) => (Math.abs(each - time) < Math.abs(best - time) ? each : best));
    }
  }
  const isAhead = step >= 4 && step <= 6;
  const isSettled = shows === "table" && !isAhead;
  const acting = step === 4 ? null : isAhead ? frames[index + 1].event : frame.event;
  const clocks = frame.clocks.map((clock) => {
    let reading = shows === "wait" ? readingAt(frame, clock, time) : clock.readings[0];
    if (shows === "mark" && clock.name === acting) {
      reading = { ...reading, propensity: clock.before.propensity, scheduled: NaN };
    } else if (shows === "counts" || shows === "mark") {
      reading = clock.before;
    }
    return { ...clock, ...reading, rescaled: isSettled && clock.rescaled, note: isSettled ? clock.note : "" };
  });
  return { ...phase, time, acting, isAhead, clocks };
}

// ---- Drawing ----

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS(byId("graph").namespaceURI, tag), attributes, children);
const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");
const shorten = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

function format(value, digits = 4) {
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "–";
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e6)) return value.toExponential(digits - 2).replace("e+", "e");
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

function disc(x, y, radius, [number, name], flags) {
  const size = `font-size:${Math.min(1.2, 3.1 / String(number).length) * radius}px`;
  return svg(
    "g",
    { class: classes({ disc: true, ...flags }), transform: `translate(${x} ${y})` },
    svg("title", {}, name),
    svg("circle", { r: radius }),
    svg("text", { style: size }, number),
  );
}

function drawClocks({ clocks, acting, time, step, isAhead, index }) {
  const eventTime = isAhead ? frames[index + 1].times[0] : time;
  const rows = clocks.map((clock) => {
    const gap = clock.mark - clock.gapStart;
    const width = (length) => `width:${(100 * length) / Math.max(railLength, gap)}%`;
    const rail = html("div", { class: "rail" });
    if (gap < Infinity) {
      const climbed = clamp(clock.internal - clock.gapStart, 0, gap);
      rail.append(html("div", { class: "gap", style: width(gap) }));
      rail.append(html("div", { class: "climbed", style: width(climbed) }));
    }
    const cell = (name, value) => html("td", { class: name, title: value }, format(value));
    const isActing = clock.name === acting;
    const flags = {
      acting: isActing,
      firing: isActing && step !== 13 && Math.abs(clock.scheduled - eventTime) <= 1e-6 * eventTime,
      rescaled: clock.rescaled,
      idle: clock.propensity === 0,
    };
    return html(
      "tr",
      { class: classes(flags) },
      html("td", { class: "name", title: clock.name }, html("span", { class: "number" }, clock.number), clock.name),
      cell("propensity", clock.propensity),
      html("td", { class: "track" }, rail, html("div", { class: "note", title: clock.note }, clock.note)),
      cell("internal", clock.internal),
      cell("mark", clock.mark),
      cell("wait", clock.scheduled - time <= 1e-12 * time ? 0 : clock.scheduled - time),
    );
  });
  byId("clocks").replaceChildren(...rows);
  byId("clocks-shown").textContent =
    clocks.length < run.reactions ? `${clocks.length} of ${run.reactions}: those due soonest, and those rescaled` : "";
}

function drawCounts({ frame: { counts }, isAhead }) {
  const chips = counts.map(([name, count, change]) =>
    html(
      "li",
      { class: classes({ changed: change && !isAhead }) },
      `${name} = `,
      html("b", {}, count),
      html("span", { class: "change" }, isAhead ? "" : change),
    ),
  );
  byId("counts").replaceChildren(...chips);
  byId("counts-shown").textContent = counts.length < run.species ? `${counts.length} of ${run.species}` : "";
}

// A lane for each name in each list; or, where those are too many, one for each list.
const lanes = (() => {
  const names = new Map();
  for (const [heading, [, entries]] of frames.flatMap((frame) => Object.entries(frame.waiting))) {
    if (!names.has(heading)) names.set(heading, new Set());
    for (const [, name] of entries) names.get(heading).add(name);
  }
  return [...names].flatMap(([heading, set]) =>
    set.size > 4 ? [{ heading }] : [...set].map((name) => ({ heading, name })),
  );
})();

function drawTimeline({ frame, index, time, clocks, acting, isAhead }) {
  const unit = parseFloat(getComputedStyle(document.body).fontSize) / 14;
  const width = Math.max(200, byId("timeline").clientWidth / unit);
  const laneHeight = 54;
  const height = laneHeight * (lanes.length + 1) + 26;
  const span = Math.max(timelineSpan, 1e-12 * time);
  const left = Math.max(frames[0].times[0] - 0.025 * span, time - 0.3 * span);
  const x = (moment) => clamp(((moment - left) / span) * width, -10 * width, 10 * width);
  const isInView = (moment) => moment >= left && moment <= left + span;
  const level = (lane) => laneHeight * (lane + 1) - 14;
  const parts = [svg("rect", { class: "elapsed", width: x(time), height: height - 20 })];

  const power = 10 ** Math.floor(Math.log10(span / 5));
  const tick = power * [5, 2, 1].find((factor) => factor === 1 || factor * power <= span / 5);
  for (let count = 0; count < 14; count++) {
    const moment = (Math.ceil(left / tick) + count) * tick;
    if (x(moment) < 8 || x(moment) > width - 14) continue;
    parts.push(svg("line", { class: "rule", x1: x(moment), x2: x(moment), y1: height - 26, y2: height - 16 }));
    parts.push(svg("text", { x: x(moment), y: height - 8 }, Number(moment.toPrecision(14))));
  }
  parts.push(svg("line", { class: "cursor", x1: x(time), x2: x(time), y1: 16, y2: height - 20 }));

  function drawLane(lane, label, remark) {
    parts.push(svg("line", { class: "rule", x2: width, y1: level(lane), y2: level(lane) }));
    parts.push(svg("text", { class: "lane", x: 4, y: level(lane) - 31 }, label));
    parts.push(svg("text", { class: "later", x: width - 2, y: level(lane) - 31 }, remark));
  }

  const due = clocks.filter((clock) => clock.scheduled < Infinity);
  const later = due.filter((clock) => clock.scheduled > left + span).length;
  drawLane(0, "events", later ? `${later} later →` : "");
  for (const clock of due.filter((each) => isInView(each.scheduled))) {
    parts.push(disc(x(clock.scheduled), level(0), 9, [clock.number, clock.name], {}));
  }
  for (const past of frames.slice(Math.max(0, index - 100), index + 1)) {
    const node = past.nodes.find(([, name]) => name === past.event);
    if (!node || !isInView(past.times[0])) continue;
    const flags = { past: true, acting: past === frame && !isAhead && past.event === acting };
    parts.push(disc(x(past.times[0]), level(0), 9, [node[0], past.heading], flags));
  }

  lanes.forEach(({ heading, name }, place) => {
    const [total, listed] = frame.waiting[heading] ?? [0, []];
    const entries = listed.filter((entry) => name === undefined || entry[1] === name);
    const beyond = entries.filter(([moment]) => moment > left + span).length;
    const remark = total > listed.length ? `the first ${listed.length} of ${total}` : beyond ? `${beyond} later →` : "";
    drawLane(place + 1, name === undefined ? heading : `${heading}: ${shorten(name, 40)}`, remark);
    const y = level(place + 1);
    for (const [moment, owner, since] of entries) {
      const to = x(Number(moment));
      if (since !== null) {
        parts.push(svg("path", { class: "arc", d: `M${x(since)} ${y}Q${(x(since) + to) / 2} ${y - 36} ${to} ${y}` }));
      }
      if (!isInView(moment)) continue;
      const title = svg("title", {}, `${owner} at ${format(moment, 6)}`);
      parts.push(svg("path", { class: "entry", d: `M${to} ${y - 6}l6 6l-6 6l-6 -6z` }, title));
    }
  });
  fill(byId("timeline"), { viewBox: `0 0 ${width} ${height}` }, []).replaceChildren(...parts);
}

/** A bent arrow between two discs, or a loop on the outer side of one. */
function arrow(from, to, radius, isLit) {
  const toward = (point, angle, length) => [point.x + length * Math.cos(angle), point.y + length * Math.sin(angle)];
  const direction = Math.atan2(to.y - from.y, to.x - from.x);
  const isLoop = from === to;
  const [leaving, arriving] = isLoop ? [from.angle - 0.6, from.angle + 0.6] : [direction - 0.3, direction + Math.PI + 0.3];
  const reach = isLoop ? 3.3 * radius : Math.max(radius + 8, Math.hypot(to.x - from.x, to.y - from.y) / 3);
  const [start, base] = [toward(from, leaving, radius), toward(to, arriving, radius + 7)];
  const curve = `M${start}C${toward(from, leaving, reach)} ${toward(to, arriving, reach)} ${base}`;
  const [x, y] = toward(to, arriving, radius + 1);
  const head = `M${x} ${y}L${toward({ x, y }, arriving - 0.45, 8)}L${toward({ x, y }, arriving + 0.45, 8)}z`;
  const paths = [svg("path", { d: curve }), svg("path", { class: "head", d: head })];
  return svg("g", { class: classes({ edge: true, lit: isLit }) }, ...paths);
}

function drawGraph({ frame: { nodes, edges }, clocks, acting }) {
  const isLabelled = nodes.length <= 8;
  const [radius, across, up] = isLabelled ? [12, 100, 66] : [10, 132, 88];
  const rescaled = new Set(clocks.filter((clock) => clock.rescaled).map((clock) => clock.number));
  const places = new Map(
    nodes.map(([number, name], place) => {
      const angle = Math.PI * (1 + (2 * place) / nodes.length);
      const out = nodes.length > 1 ? 1 : 0;
      return [number, { name, angle, x: out * across * Math.cos(angle), y: out * up * Math.sin(angle) }];
    }),
  );
  const isLit = ([source, target]) => places.get(source).name === acting && rescaled.has(target);
  const parts = [...edges.filter((edge) => !isLit(edge)), ...edges.filter(isLit)].map((edge) =>
    arrow(places.get(edge[0]), places.get(edge[1]), radius, isLit(edge)),
  );
  for (const [number, { name, x, y }] of places) {
    parts.push(disc(x, y, radius, [number, name], { acting: name === acting, rescaled: rescaled.has(number) }));
    const offset = Math.abs(y) < 1 ? 25 : 36 * Math.sign(y);
    if (isLabelled) parts.push(svg("text", { class: "label", x, y: y + offset }, shorten(name, 16)));
  }
  byId("graph").replaceChildren(...parts);
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function draw(scene) {
  document.body.dataset.step = scene.step;
  setText("event", `${scene.frame.step} of ${frames.at(-1).step}`);
  setText("time", format(scene.time, 6));
  byId("time").title = scene.time;
  setText("step", scene.step ? `Step ${scene.step}` : "Beyond the paper");
  setText("text", scene.text);
  for (const line of byId("algorithm").children) {
    line.ariaCurrent = Number(line.dataset.step) === scene.step ? "step" : null;
  }
  for (const part of [drawClocks, drawCounts, drawTimeline, drawGraph]) part(scene);
}

// ---- Controls ----

let position = 0;
let animation = null;

// On the scrubber a wait is longer than the other phases, since there is more to see in it.
const notches = [0];
for (const phase of phases.slice(1)) notches.push(notches.at(-1) + (phase.shows === "wait" ? 8 : 1));

function show() {
  const place = Math.ceil(position);
  byId("scrubber").value = notches[place] - (place - position) * (notches[place] - (notches[place - 1] ?? 0));
  setText("play", animation === null ? "Play" : "Pause");
  byId("caption").ariaLive = animation === null ? "polite" : "off";
  draw(sceneAt(position, animation !== null));
}

function goTo(target) {
  cancelAnimationFrame(animation);
  animation = null;
  position = clamp(target, 0, end);
  show();
}

/** How long a phase plays, in seconds. Waits keep their proportions, within what can be watched. */
function duration({ frame, step, shows }) {
  if (shows === "wait") return clamp(waitOf(frame) / usualWait, 0.15, 5);
  if (byId("linger").checked) return 1.6;
  return step === 13 ? 0.9 : step === 0 || (step >= 7 && step <= 10) ? 0.5 : 0;
}

function togglePlay() {
  if (animation !== null) return goTo(position);
  if (position === end) position = 0;
  let last = null;
  function advance(now) {
    let seconds = (Math.min(now - (last ?? now), 250) / 1000) * byId("speed").value;
    last = now;
    while (seconds > 0 && position < end) {
      const next = Math.floor(position) + 1;
      const length = duration(phases[next]);
      const needed = (next - position) * length;
      position = seconds >= needed ? next : position + seconds / length;
      seconds -= needed;
    }
    if (position >= end) return goTo(end);
    animation = requestAnimationFrame(advance);
    show();
  }
  animation = requestAnimationFrame(advance);
  show();
}

const actions = {
  play: togglePlay,
  back: () => goTo(Math.ceil(position) - 1),
  forward: () => goTo(Math.floor(position) + 1),
  "previous-event": () => goTo(eventStops.findLast((stop) => stop < position) ?? 0),
  "next-event": () => goTo(eventStops.find((stop) => stop > position) ?? end),
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);

byId("scrubber").max = notches.at(-1);
byId("scrubber").addEventListener("input", ({ target: { valueAsNumber: value } }) => {
  const place = notches.findIndex((notch) => notch >= value);
  goTo(place < 1 ? 0 : place - (notches[place] - value) / (notches[place] - notches[place - 1]));
});

document.addEventListener("keydown", (event) => {
  const action = {
    " ": actions.play,
    ArrowLeft: event.shiftKey ? actions["previous-event"] : actions.back,
    ArrowRight: event.shiftKey ? actions["next-event"] : actions.forward,
    PageUp: actions.back, // What a presenter's remote control sends.
    PageDown: actions.forward,
    Home: () => goTo(0),
    End: () => goTo(end),
  }[event.key];
  const isTheControlsOwn = event.key === " " && event.target.matches("select, [type=checkbox]");
  if (!action || isTheControlsOwn || event.ctrlKey || event.altKey || event.metaKey) return;
  event.preventDefault();
  action();
});

document.body.classList.toggle("dense", frames[0].clocks.length > 8);
show();
new ResizeObserver(() =>
  requestAnimationFrame(() => {
    show();
    if (window.frameElement) window.frameElement.style.height = `${document.body.offsetHeight + 2}px`;
  }),
).observe(document.body);
