// A button for an act that must not happen twice by accident. Only the browser can tell a double click, or a key
// that is held down, from two presses. Its class names are those of ipywidgets' button, so that themes style it.

const HASTY = 1000; // milliseconds: twice the usual limit of a double click

function render({ model, el }) {
  const button = el.appendChild(document.createElement("button"));
  button.className = "jupyter-widgets jupyter-button widget-button";
  button.style.width = "auto";
  let last = -Infinity;
  button.addEventListener("click", (event) => {
    if (event.detail > 1) return;
    model.send({ pressed: model.get("turn"), hasty: event.timeStamp - last < HASTY });
    last = event.timeStamp;
  });
  button.addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());

  function show() {
    button.textContent = model.get("description");
    button.title = model.get("tooltip") ?? "";
    button.disabled = model.get("disabled");
  }
  for (const name of ["description", "tooltip", "disabled"]) model.on(`change:${name}`, show);
  show();
}

export default { render };
