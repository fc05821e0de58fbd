// Gives plain keys to the control that has the focus. A notebook would take them for its shortcuts: an arrow would
// go to another cell, and "x" would cut this one. Shift+Enter, Ctrl+S and the like stay the notebook's.

if (!window.qrwidgetsKeys) {
  window.qrwidgetsKeys = (event) => {
    if (!event.target.closest?.(".qr-explorer, .qr-workbench")) return;
    const shortcut =
      event.ctrlKey || event.metaKey || event.altKey || event.key === "Escape" || (event.shiftKey && event.key === "Enter");
    event.target.toggleAttribute("data-lm-suppress-shortcuts", !shortcut);
  };
  window.addEventListener("keydown", window.qrwidgetsKeys, { capture: true });
}
