// The controls: which part, plane and channel is shown, and in what contrast.

const data = JSON.parse(byId("data").textContent);
const stage = new Stage(data.views[0].sides.length > 1);
const canvases = data.views[0].sides.map(() => document.createElement("canvas"));
const [frameHeight, , samples] = data.shape.slice(-3);
// Places count in the whole picture, so that they hold from one view to the next.
const place = [...data.letters].map((_, axis) => (axis === data.depth ? data.shape[axis] >> 1 : 0));
const sliders = [];
let view = data.views[0], row = frameHeight >> 1, across = false, planes = [], rowSlider;

const nearest = ({ first, step, count }, at) => clamp(Math.round((at - first) / step), 0, count - 1);
const placeOf = ({ first, step }, index) => first + step * index;
const rowsOf = (view) => ({ first: view.top, step: view.factor, count: view.height });
const shownPlace = (axis) => placeOf(view.planes[axis], nearest(view.planes[axis], place[axis]));
const channel = () => data.channels[data.channel === null ? 0 : shownPlace(data.channel)];
const axisName = (axis) => ({ C: "channel", Z: "z", T: "time" })[data.letters[axis]] ?? "plane";

// For each stack axis of the view: its count, its stride among the codes, and the index shown.
function stackAxes() {
  const order = [...view.planes.keys()].sort((a, b) => (b === data.channel) - (a === data.channel));
  const axes = [];
  let stride = samples * view.height * view.width;
  for (const axis of order.reverse()) {
    axes[axis] = { count: view.planes[axis].count, stride, index: nearest(view.planes[axis], place[axis]) };
    stride *= axes[axis].count;
  }
  return axes;
}

function cut() {
  const axes = stackAxes(), depth = axes[data.depth], projected = byId("project")?.checked;
  const y = { count: view.height, stride: view.width, index: nearest(rowsOf(view), row) };
  const [rows, through] = across ? [depth, y] : [y, depth];
  const fixed = [...axes, y].filter((axis) => axis !== rows && !(projected && axis === through));
  const start = fixed.reduce((sum, axis) => sum + axis.index * axis.stride, 0);
  const colours = { count: samples, stride: view.height * view.width };
  const layers = projected ? through : { count: 1, stride: 0 }, floats = channel().coding.softness > 0;
  planes = view.codes.map((codes) => section(codes, start, colours, rows, view.width, layers, floats));

  sliders.forEach((slider, axis) => slider.show(view.planes[axis], place[axis]));
  if (rowSlider) {
    rowSlider.show(rowsOf(view), row);
    rowSlider.label.hidden = !across || projected;
    sliders[data.depth].label.hidden = across || projected;
    byId("xy").setAttribute("aria-pressed", !across);
    byId("xz").setAttribute("aria-pressed", across);
  }
  data.views.forEach((each, index) => byId(`view-${index}`)?.setAttribute("aria-pressed", each === view));
  byId("caption").textContent = caption();
  repaint();
}

function caption() {
  const words = [];
  if (view.factor > 1) words.push(`Reduced ${view.factor} times; the crops are at full size.`);
  else if (view !== data.views[0]) words.push(`At full size, from x ${view.left}, y ${view.top}.`);
  view.planes.forEach(({ count }, axis) => {
    if (count < data.shape[axis]) words.push(`Holds ${count} of ${data.shape[axis]} along ${axisName(axis)}.`);
  });
  return words.join(" ");
}

function repaint() {
  const { coding, levels, stretch } = channel();
  const pictures = planes.map((plane, side) => {
    let { black, white } = stretch;
    if (byId("match")?.checked) {
      // Each side's own range takes the place that both together have.
      const low = levels[0].low, high = Math.max(...levels.map((each) => each.high)), own = levels[side];
      [black, white] = [black, white].map((at) => own.low + ((at - low) * (own.high - own.low)) / (high - low));
    }
    return paint(canvases[side], plane, greyTable(coding, { ...stretch, black, white }));
  });
  const depth = view.planes[data.depth];
  const height = across ? depth.count * depth.step * data.aspect : view.height * view.factor;
  const crops = view.factor > 1 && !across ? data.views.slice(1) : [];
  const marks = crops.map((crop, index) => ({ label: index + 1, box: [crop.left, crop.top, crop.width, crop.height] }));
  stage.set(pictures, [view.width * view.factor, height], marks);
  for (const name of ["black", "white"]) {
    byId(name).value = 1000 * levelScale().share(stretch[name]);
    byId(name).setAttribute("aria-valuetext", written(stretch[name]));
    if (document.activeElement !== byId(`${name}-value`)) byId(`${name}-value`).value = written(stretch[name]);
  }
  byId("curve").value = stretch.curve;
}

// The level sliders move finely near the background and coarsely far from it.
function levelScale() {
  const { levels, initial } = channel(), { median, spread } = levels[0];
  const bent = (value) => Math.asinh((value - median) / spread);
  const low = bent(Math.min(initial.black, ...levels.map((each) => each.least)));
  const high = bent(Math.max(initial.white, ...levels.map((each) => each.most)));
  return {
    share: (value) => (bent(value) - low) / (high - low),
    value: (share) => median + spread * Math.sinh(low + share * (high - low)),
  };
}

// To the digits that the codes hold, which on a pedestal are many.
function written(value) {
  const { centre, softness } = channel().coding;
  if (!softness) return String(Math.round(value));
  const digits = 3 + Math.floor(Math.log10(Math.abs(value) / (Math.abs(value - centre) + softness) + 1));
  return String(Number(value.toPrecision(clamp(digits + 1, 1, 16))));
}

function restretch(change) {
  Object.assign(channel().stretch, change);
  repaint();
}

async function open(next) {
  byId("viewer").setAttribute("aria-busy", true);
  const count = next.planes.reduce((size, axis) => size * axis.count, samples * next.height * next.width);
  next.codes ??= await Promise.all(next.sides.map((text) => unpack(text, count)));
  view = next;
  if (row < view.top || row >= view.top + view.height * view.factor) row = view.top + (view.height >> 1);
  stage.fitted = true;
  cut();
  byId("viewer").setAttribute("aria-busy", false);
}

function addSlider(name, choose) {
  const label = document.createElement("label"), input = document.createElement("input");
  const output = document.createElement("span");
  let span;
  Object.assign(input, { type: "range", min: 0, ariaLabel: name });
  input.oninput = () => {
    choose(placeOf(span, input.valueAsNumber));
    cut();
  };
  label.className = "slider";
  label.append(name, input, output);
  byId("stack").append(label);
  return {
    label,
    show(shown, at) {
      span = shown;
      input.max = span.count - 1;
      input.value = nearest(span, at);
      output.textContent = input.ariaValueText = placeOf(span, input.valueAsNumber);
    },
    move(by, around) {
      input.value = around ? (input.valueAsNumber + by) % span.count : input.valueAsNumber + by;
      input.oninput();
    },
  };
}

function turn(toAcross) {
  if (data.depth === null) return;
  across = toAcross;
  stage.y = 0.5;
  cut();
}

stage.onpoint = (right, down) => {
  const { width, height } = planes[0], x = Math.floor(right * width), y = Math.floor(down * height);
  if (x < 0 || y < 0 || x >= width || y >= height) return byId("readout").replaceChildren();
  const values = planes.map(({ codes }) =>
    Array.from({ length: samples }, (_, sample) =>
      written(valueOf(codes[(sample * height + y) * width + x], channel().coding)),
    ).join(" "),
  );
  const [name, span] = across ? [axisName(data.depth), view.planes[data.depth]] : ["y", rowsOf(view)];
  byId("readout").textContent = `x ${view.left + x * view.factor}, ${name} ${placeOf(span, y)}: ${values.join(" → ")}`;
};

function wireControls() {
  const span = (low, high) => {
    const { levels } = channel();
    restretch({ black: Math.min(...levels.map(low)), white: Math.max(...levels.map(high)) });
  };
  const clicks = {
    "show-before": () => stage.show("before"),
    "show-split": () => stage.show("split"),
    "show-after": () => stage.show("after"),
    "zoom-in": () => stage.step(1),
    "zoom-out": () => stage.step(-1),
    fit: () => stage.fit(),
    actual: () => stage.zoomTo(1),
    xy: () => turn(false),
    xz: () => turn(true),
    project: cut,
    match: repaint,
    auto: () => span(() => channel().levels[0].low, (each) => each.high),
    full: () => span((each) => each.least, (each) => each.most),
    reset: () => restretch(channel().initial),
  };
  data.views.forEach((each, index) => (clicks[`view-${index}`] = () => open(each)));
  for (const [id, act] of Object.entries(clicks)) {
    byId(id)?.addEventListener("click", (event) => {
      act();
      if (event.detail) stage.element.focus({ preventScroll: true }); // after the mouse, Space should flick
    });
  }
  for (const name of ["black", "white"]) {
    byId(name).oninput = ({ target }) => restretch({ [name]: levelScale().value(target.value / 1000) });
    byId(`${name}-value`).oninput = ({ target }) => target.value && restretch({ [name]: target.valueAsNumber });
  }
  byId("curve").onchange = ({ target }) => restretch({ curve: target.value });
}

function wireKeys() {
  const stride = 60 * devicePixelRatio, divide = (by) => () => stage.divide(stage.split + by);
  const through = (by) => () => (across ? rowSlider : sliders[data.depth])?.move(by);
  const anywhere = {
    f: () => stage.flick(),
    s: () => stage.show("split"),
    ",": divide(-0.02),
    ".": divide(0.02),
    "+": () => stage.step(1),
    "=": () => stage.step(1),
    "-": () => stage.step(-1),
    0: () => stage.fit(),
    1: () => stage.zoomTo(1),
    "[": through(-1),
    "]": through(1),
    c: () => sliders[data.channel]?.move(1, true),
    x: () => turn(!across),
  };
  const onStage = {
    arrowleft: () => stage.pan(stride, 0),
    arrowright: () => stage.pan(-stride, 0),
    arrowup: () => stage.pan(0, stride),
    arrowdown: () => stage.pan(0, -stride),
  };
  const onDivider = { arrowleft: divide(-0.02), arrowright: divide(0.02), home: divide(-1), end: divide(1) };
  document.onkeydown = (event) => {
    const { target } = event, key = event.key.toLowerCase();
    const shortcut = (event.ctrlKey || event.metaKey) && !event.getModifierState("AltGraph");
    if (shortcut || target.matches("select, [type=number]")) return;
    const own = target === stage.element ? onStage : target === stage.divider ? onDivider : {};
    // Space keeps its meaning on a button, and scrolls once the picture is out of sight.
    const inSight = stage.element.getBoundingClientRect().bottom > 0;
    const flicks = key === " " && inSight && !target.matches("button, summary, [type=checkbox]");
    const act = flicks ? anywhere.f : ((event.altKey ? null : own[key]) ?? anywhere[key]);
    if (!act) return;
    event.preventDefault();
    act();
  };
}

for (const each of Object.values(data.channels)) each.initial = { ...each.stretch };
place.forEach((_, axis) => {
  sliders.push(addSlider(axisName(axis), (at) => (place[axis] = at)));
  sliders[axis].label.hidden = data.shape[axis] === 1;
});
if (data.depth !== null) rowSlider = addSlider("y", (at) => (row = at));
open(view).then(
  () => {
    wireControls();
    wireKeys();
  },
  (error) => (byId("caption").textContent = `The pictures cannot be unpacked in this browser: ${error.message}`),
);
