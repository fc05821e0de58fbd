// A button for an act that must not happen twice by accident. Only the browser can tell a double click, or a key
// that is held down, from two presses. Its class names are those of ipywidgets' button, so that themes style it.

function render({ model, el }) {
  const button = el.appendChild(document.createElement("button"));
  button.className = "jupyter-widgets jupyter-button widget-button";
  button.style.width = "auto";
  button.addEventListener("click", (event) => event.detail > 1 || model.send({ pressed: model.get("turn") }));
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
