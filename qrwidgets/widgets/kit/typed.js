// A slider, or a plain box, whose number can be typed. ipywidgets' own slider clamps a typed number to its range and
// snaps it to a step before the kernel sees it. This one sends the text as it is, and shows the kernel's value exactly.
// Its elements have the class names of ipywidgets' slider, so that themes style the two alike.

const STEPS_OF_KEY = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, PageUp: 10, PageDown: -10 };

function add(parent, tag, className, attributes = {}) {
  const element = parent.appendChild(document.createElement(tag));
  element.className = className;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function decimals(step) {
  let places = 0;
  while (places < 100 && Math.abs(Number(step.toFixed(places)) - step) > 1e-9 * step) places++;
  return places;
}

// Pad a value to the decimal places of the step, unless that would round it.
function exactText(value, step) {
  const padded = value.toFixed(decimals(step));
  return Number(padded) === value && padded.length < 12 ? padded : String(value);
}

// Go to a whole number of steps, or to the end of the range if that comes first.
function moveTo(model, steps) {
  const step = model.get("step");
  const stop = Number((steps * step).toFixed(decimals(step)));
  model.set("value", Math.min(Math.max(stop, model.get("min") ?? -Infinity), model.get("max") ?? Infinity));
  model.save_changes();
}

// From a value between two stops, the first step is to the next stop.
function moveBy(model, steps) {
  const here = model.get("value") / model.get("step");
  const onStop = Math.abs(here - Math.round(here)) < 1e-6;
  moveTo(model, (onStop ? Math.round(here) : steps > 0 ? Math.floor(here) : Math.ceil(here)) + steps);
}

function addTrack(model, el) {
  const area = add(el, "div", "slider-container");
  const track = add(area, "div", "noUi-target");
  const handle = add(track, "div", "noUi-handle", { role: "slider" });
  let grip = null; // how far from the handle's middle it was grasped
  let pressedAt = null;

  function follow(event) {
    const box = track.getBoundingClientRect();
    const [min, max, step] = ["min", "max", "step"].map((name) => model.get(name));
    const share = (event.clientX - grip - box.left) / box.width;
    const round = share <= 0 ? Math.floor : share >= 1 ? Math.ceil : Math.round;
    moveTo(model, round((min + share * (max - min)) / step));
  }
  area.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || model.get("disabled")) return;
    const box = handle.getBoundingClientRect();
    grip = event.target === handle ? event.clientX - box.left - box.width / 2 : 0;
    pressedAt = event.clientX;
    area.setPointerCapture(event.pointerId);
    if (event.target !== handle) follow(event); // a click on the handle leaves a typed value as it is
  });
  area.addEventListener("pointermove", (event) => {
    if (grip === null || event.clientX === pressedAt) return;
    pressedAt = null;
    follow(event);
  });
  area.addEventListener("lostpointercapture", () => {
    grip = null;
    handle.focus({ preventScroll: true });
  });
  handle.addEventListener("keydown", (event) => {
    if (model.get("disabled") || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in STEPS_OF_KEY) moveBy(model, STEPS_OF_KEY[event.key]);
    else if (event.key === "Home") moveTo(model, Math.floor(model.get("min") / model.get("step")));
    else if (event.key === "End") moveTo(model, Math.ceil(model.get("max") / model.get("step")));
    else return;
    event.preventDefault();
  });

  return (text) => {
    const [value, min, max] = ["value", "min", "max"].map((name) => model.get(name));
    handle.style.left = `${max > min ? (100 * (value - min)) / (max - min) : 0}%`;
    handle.tabIndex = model.get("disabled") ? -1 : 0;
    track.toggleAttribute("disabled", model.get("disabled"));
    const aria = { label: model.get("description"), valuenow: value, valuemin: min, valuemax: max, valuetext: text };
    for (const [name, said] of Object.entries(aria)) handle.setAttribute(`aria-${name}`, said);
  };
}

function render({ model, el }) {
  el.classList.add("jupyter-widgets", "widget-slider", "qr-typed");
  const label = add(el, "label", "widget-label");
  const showTrack = model.get("min") === undefined ? null : addTrack(model, el);
  const box = add(el, "div", "widget-readout", { role: "textbox", spellcheck: "false" });
  const problem = add(el, "div", "qr-problem", { role: "alert" });
  let edited = false;

  function show() {
    const text = exactText(model.get("value"), model.get("step"));
    edited = false;
    label.textContent = model.get("description");
    box.textContent = text;
    box.contentEditable = !model.get("disabled");
    box.setAttribute("aria-label", showTrack ? `${model.get("description")}, typed` : model.get("description"));
    showTrack?.(text);
  }
  function showProblem() {
    problem.textContent = model.get("problem");
  }
  function submit() {
    if (edited) model.send({ typed: box.textContent });
    edited = false;
  }
  box.addEventListener("input", () => (edited = true));
  box.addEventListener("focus", () => getSelection().selectAllChildren(box));
  box.addEventListener("blur", submit);
  box.addEventListener("keydown", (event) => {
    if (event.key === "Escape") show();
    if (event.key === "Enter") submit();
    else if (!showTrack && (event.key === "ArrowUp" || event.key === "ArrowDown")) moveBy(model, STEPS_OF_KEY[event.key]);
    else return;
    event.preventDefault();
  });

  for (const name of ["value", "min", "max", "step", "disabled", "description"]) model.on(`change:${name}`, show);
  model.on("change:problem", showProblem);
  model.on("msg:custom", () => edited || show()); // the kernel has answered: show the value that is in use
  show();
  showProblem();
}

export default { render };
