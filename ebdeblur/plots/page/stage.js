// Two pictures under one divider, with one zoom and one pan. Lengths are in the screen's own pixels.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const MOST_ZOOM = 64;

class Stage {
  zoom = 1; // screen pixels for each of the picture's
  x = 0.5; // the point in the middle, as shares of the picture
  y = 0.5;
  split = 0.5;
  showing = "split";
  fitted = true;
  pictures = [];
  onpoint = () => {};

  constructor(paired) {
    this.element = byId("stage");
    this.canvas = byId("canvas");
    this.divider = byId("divider");
    this.paired = paired;
    if (!paired) this.showing = "before";
    this.followPointers();
    new ResizeObserver(() => this.draw()).observe(this.element);
  }

  // `extent` is the width and height that the pictures stand for; `marks` are labelled rectangles in those units.
  set(pictures, extent, marks) {
    Object.assign(this, { pictures, extent, marks });
    this.draw();
  }

  show(showing) {
    if (this.paired) this.showing = showing;
    this.draw();
  }

  flick() {
    this.show(this.showing === "before" ? "after" : "before");
  }

  divide(share) {
    this.split = clamp(share, 0, 1);
    this.show("split");
  }

  fit() {
    this.fitted = true;
    this.draw();
  }

  pan(dx, dy) {
    this.fitted = false;
    this.x = clamp(this.x - dx / this.zoom / this.extent[0], 0, 1);
    this.y = clamp(this.y - dy / this.zoom / this.extent[1], 0, 1);
    this.draw();
  }

  // The picture stays still under the point.
  zoomTo(zoom, [x, y] = [this.canvas.width / 2, this.canvas.height / 2]) {
    zoom = clamp(zoom, Math.min(this.fitting() / 2, 1), MOST_ZOOM);
    const lost = 1 - zoom / this.zoom;
    this.zoom = zoom;
    this.pan((x - this.canvas.width / 2) * lost, (y - this.canvas.height / 2) * lost);
  }

  // To the next power of two, at which all pixels are drawn the same size.
  step(direction) {
    const power = Math.log2(this.zoom);
    this.zoomTo(2 ** (direction > 0 ? Math.floor(power + 1.01) : Math.ceil(power - 1.01)));
  }

  fitting() {
    const zoom = Math.min(this.canvas.width / this.extent[0], this.canvas.height / this.extent[1], MOST_ZOOM);
    return zoom > 1 ? Math.floor(zoom) : zoom;
  }

  draw() {
    const { canvas, element, showing } = this;
    if (!this.pictures.length || !element.clientWidth) return;
    canvas.width = Math.round(element.clientWidth * devicePixelRatio);
    canvas.height = Math.round(element.clientHeight * devicePixelRatio);
    if (this.fitted) Object.assign(this, { zoom: this.fitting(), x: 0.5, y: 0.5 });
    const [width, height] = this.extent.map((length) => length * this.zoom);
    const left = Math.round(canvas.width / 2 - this.x * width), top = Math.round(canvas.height / 2 - this.y * height);
    this.box = [left, top, width, height];

    const context = canvas.getContext("2d");
    context.imageSmoothingEnabled = width < this.pictures[0].width; // enlarged pixels stay squares
    context.imageSmoothingQuality = "high";
    const edge = Math.round(canvas.width * { before: 1, split: this.split, after: 0 }[showing]);
    this.pictures.forEach((picture, side) => {
      context.save();
      context.beginPath();
      context.rect(side ? edge : 0, 0, side ? canvas.width : edge, canvas.height);
      context.clip();
      context.drawImage(picture, ...this.box);
      context.restore();
    });
    context.fillStyle = "#ffd24a";
    context.font = `bold ${14 * devicePixelRatio}px sans-serif`;
    for (const { label, box } of this.marks) {
      const [x, y, w, h] = box.map((length) => length * this.zoom);
      const place = [left + x + 6 * devicePixelRatio, top + y + 18 * devicePixelRatio];
      Object.assign(context, { strokeStyle: "#000", lineWidth: 4 * devicePixelRatio }); // it shows on any ground
      context.strokeRect(left + x, top + y, w, h);
      context.strokeText(label, ...place);
      Object.assign(context, { strokeStyle: context.fillStyle, lineWidth: 2 * devicePixelRatio });
      context.strokeRect(left + x, top + y, w, h);
      context.fillText(label, ...place);
    }

    this.divider.hidden = showing !== "split";
    this.divider.style.left = `${100 * this.split}%`;
    this.divider.setAttribute("aria-valuenow", Math.round(100 * this.split));
    byId("before-label").hidden = showing === "after";
    byId("after-label").hidden = showing === "before";
    byId("zoom").value = `${Math.round(100 * this.zoom)} %`;
    for (const name of ["before", "split", "after"]) byId(`show-${name}`)?.setAttribute("aria-pressed", name === showing);
  }

  locate(event) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [(event.clientX - left) * devicePixelRatio, (event.clientY - top) * devicePixelRatio];
  }

  followPointers() {
    const held = new Map();
    let dividing = null;
    this.element.onpointerdown = (event) => {
      if (event.button) return;
      this.element.setPointerCapture(event.pointerId);
      if (event.target === this.divider) dividing = event.pointerId;
      else held.set(event.pointerId, this.locate(event));
    };
    this.element.onpointerup = this.element.onpointercancel = (event) => {
      held.delete(event.pointerId);
      if (dividing === event.pointerId) dividing = null;
    };
    this.element.onpointermove = (event) => {
      if (!this.box) return;
      const now = this.locate(event), was = held.get(event.pointerId);
      if (dividing === event.pointerId) this.divide(now[0] / this.canvas.width);
      if (was) {
        held.set(event.pointerId, now);
        this.pan((now[0] - was[0]) / held.size, (now[1] - was[1]) / held.size);
        const other = [...held.values()].find((point) => point !== now);
        if (other) {
          const gap = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
          this.zoomTo((this.zoom * gap(now)) / gap(was), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
        }
      }
      const [left, top, width, height] = this.box;
      this.onpoint((now[0] - left) / width, (now[1] - top) / height);
    };
    const wheel = (event) => {
      if (!this.box) return;
      event.preventDefault();
      const distance = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomTo(this.zoom * 2 ** (-distance / 300), this.locate(event));
    };
    this.element.addEventListener("wheel", wheel, { passive: false });
  }
}
