// Shows frames from the kernel, and reports the pointer as fractions of the picture.

const REST_AFTER_MS = 200;

// A draft is a JPEG. Where the browser has ImageDecoder, that saves the milliseconds of a trip through a Blob.
async function decode(frame) {
  if (frame.ratio || !window.ImageDecoder) return createImageBitmap(new Blob([frame.data]));
  const decoder = new ImageDecoder({ data: frame.data, type: "image/jpeg" });
  try {
    return (await decoder.decode()).image;
  } catch {
    return createImageBitmap(new Blob([frame.data]));
  } finally {
    decoder.close();
  }
}

// A panel is written anew at each move. Notes that the reader has unfolded stay so.
function keepNotesOpen(event) {
  const panel = event.target.closest?.(".qr-panel");
  if (!panel) return;
  panel.notesWatcher?.disconnect();
  if (!event.target.open) return;
  panel.notesWatcher = new MutationObserver(() => panel.querySelector("details")?.setAttribute("open", ""));
  panel.notesWatcher.observe(panel, { childList: true, subtree: true });
}
if (!window.qrwidgetsNotes) {
  window.qrwidgetsNotes = keepNotesOpen;
  window.addEventListener("toggle", keepNotesOpen, { capture: true });
}

function render({ model, el }) {
  const canvas = document.createElement("canvas");
  const [width, height] = model.get("size");
  const ratio = () => Math.min(Math.max(window.devicePixelRatio || 1, 1), 3);
  canvas.className = "qr-canvas";
  canvas.setAttribute("role", "img");
  canvas.style.width = `${width}px`;
  canvas.style.aspectRatio = `${width} / ${height}`;
  el.appendChild(canvas);

  let received = 0;
  let shown = 0;
  let restTimer;
  async function show() {
    const frame = model.get("frame");
    const number = ++received;
    clearTimeout(restTimer);
    if (frame.ratio !== ratio()) {
      restTimer = setTimeout(() => model.send({ type: "rest", ratio: ratio() }), REST_AFTER_MS);
    }
    const bitmap = await decode(frame);
    if (number > shown) {
      // The old frame stays until the new one is decoded, so the picture never blanks.
      shown = number;
      const [across, up] = [bitmap.width ?? bitmap.displayWidth, bitmap.height ?? bitmap.displayHeight];
      if (canvas.width !== across || canvas.height !== up) [canvas.width, canvas.height] = [across, up];
      canvas.getContext("2d").drawImage(bitmap, 0, 0);
      canvas.setAttribute("aria-label", frame.description);
      canvas.dataset.frames = number;
      canvas.dataset.ratio = frame.ratio;
    }
    bitmap.close();
  }
  model.on("change:frame", show);
  show();

  // One move is in flight at a time. While it is, newer moves replace each other, so none queue.
  let pressed = false;
  let busy = false;
  let waiting = null;
  function send(message) {
    busy = true;
    waiting = null;
    model.send(message);
  }
  function acknowledged() {
    busy = false;
    if (waiting) send(waiting);
  }
  function report(type, event) {
    const box = canvas.getBoundingClientRect();
    return { type, x: (event.clientX - box.left) / box.width, y: 1 - (event.clientY - box.top) / box.height };
  }
  if (model.get("pointer")) {
    canvas.classList.add("qr-pointer");
    model.on("msg:custom", acknowledged);
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      pressed = true;
      canvas.setPointerCapture(event.pointerId);
      send(report("press", event));
    });
    canvas.addEventListener("pointermove", (event) => {
      if (pressed && busy) waiting = report("drag", event);
      else if (pressed) send(report("drag", event));
    });
    canvas.addEventListener("pointerup", (event) => {
      if (pressed) send(report("release", event));
      pressed = false;
    });
    canvas.addEventListener("pointercancel", () => {
      pressed = false;
    });
  }
  return () => clearTimeout(restTimer);
}

export default { render };
