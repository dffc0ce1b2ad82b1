// A pad to draw on, with a pointer or the keyboard.

/** As thick as MNIST's strokes, once the pad is shrunk to 28 pixels. */
const PEN = 24;
const KEY_STEP = 20;
/** @type {Record<string, [number, number] | undefined>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Pad {
  /** @type {[number, number][][]} */
  #strokes = [];
  /** @type {[number, number]} */
  #pen;
  #isDown = false;
  #context;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.#context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d", { willReadFrequently: true }));
    this.#pen = [canvas.width / 2, canvas.height / 2];
    const follow = (/** @type {PointerEvent} */ event) =>
      this.#move((event.offsetX * canvas.width) / canvas.clientWidth, (event.offsetY * canvas.height) / canvas.clientHeight);
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#isDown = false;
      follow(event);
      this.#press(true);
    });
    canvas.addEventListener("pointermove", (event) => this.#isDown && event.buttons > 0 && follow(event));
    for (const end of ["pointerup", "pointercancel", "blur"]) canvas.addEventListener(end, () => this.#press(false));
    canvas.addEventListener("focus", () => this.#paint());
    canvas.addEventListener("keydown", (event) => {
      const arrow = ARROWS[event.key];
      if (arrow) this.#move(this.#pen[0] + KEY_STEP * arrow[0], this.#pen[1] + KEY_STEP * arrow[1]);
      else if (event.key === " ") this.#press(!this.#isDown);
      else return;
      event.preventDefault();
    });
    this.#paint();
  }

  clear() {
    this.#strokes = [];
    this.#press(false);
  }

  /** The drawing, dark on white. */
  image() {
    if (this.#strokes.length === 0) throw new Error("The pad is empty. Draw a digit first.");
    this.#paint(false);
    return this.#context.getImageData(0, 0, this.#context.canvas.width, this.#context.canvas.height);
  }

  /** @param {boolean} isDown */
  #press(isDown) {
    this.#isDown = isDown;
    if (isDown) this.#strokes.push([this.#pen, this.#pen]);
    this.#paint();
  }

  /**
   * @param {number} x
   * @param {number} y
   */
  #move(x, y) {
    const { width, height } = this.#context.canvas;
    this.#pen = [Math.min(Math.max(x, 0), width), Math.min(Math.max(y, 0), height)];
    if (this.#isDown) this.#strokes.at(-1)?.push(this.#pen);
    this.#paint();
  }

  #paint(showsPen = this.#context.canvas.matches(":focus-visible")) {
    const context = this.#context;
    Object.assign(context, { fillStyle: "white", strokeStyle: "black", lineWidth: PEN, lineCap: "round", lineJoin: "round" });
    context.fillRect(0, 0, context.canvas.width, context.canvas.height);
    for (const stroke of this.#strokes) {
      context.beginPath();
      // A stroke of no length would leave no dot.
      context.moveTo(stroke[0][0] - 0.1, stroke[0][1]);
      for (const [x, y] of stroke) context.lineTo(x, y);
      context.stroke();
    }
    if (!showsPen) return;
    Object.assign(context, { strokeStyle: "#2b8be0", lineWidth: 4 });
    context.beginPath();
    context.arc(...this.#pen, PEN / 2 + 2, 0, 2 * Math.PI);
    context.stroke();
  }
}
