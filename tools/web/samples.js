// Pictures to try a model on. They are drawn here, since the page may fetch nothing from its host.

/** @typedef {{name: string, draw: (context: CanvasRenderingContext2D) => void}} Sample It draws on a square of 100 units. */
/** @typedef {[path: string, colour: string, lowerColour?: string]} Shape An SVG path, filled with one colour or a blend of two. */

const SIDE = 400;

/** @type {Sample[]} */
export const DIGITS = [
  digit("A two", "#22305e", 3.5, "M35 36C36 19 64 18 63 37C62 50 44 62 34 76C46 73 58 74 69 75"),
  digit("A three", "#222", 6, "M36 27C52 15 74 31 47 47C78 50 64 88 33 73"),
  digit("A five", "#8c1d26", 3, "M67 23L42 25L38 47C72 34 76 87 34 75"),
  digit("An eight", "#1d4fa0", 4, "M62 30C58 14 28 24 42 41C50 50 66 55 63 68C59 84 31 80 36 64C39 52 60 44 62 30"),
];

/** @type {Sample[]} */
export const SCENES = [
  scene("A ship", [
    ["M0 0H100V60H0Z", "#79b2e6", "#dcebf5"],
    ["M0 58H100V100H0Z", "#3679ab", "#123c66"],
    ["M52 28H60L61 40H51Z", "#c8402f"],
    ["M34 38H68V47H76V58H24V47H34Z", "#fff", "#d9dee3"],
    ["M37 41H65V43.5H37ZM28 50H72V52.5H28Z", "#39506b"],
    ["M7 54L90 57L86 70H18Z", "#2b3340", "#141a22"],
    ["M14 70H92L97 73H20Z", "#cfe3f0"],
  ]),
  scene("A car", [
    ["M0 0H100V50H0Z", "#86b9e8", "#dcebf5"],
    ["M0 42Q25 28 52 40T100 36V62H0Z", "#5d9a4a", "#3f7a39"],
    ["M0 60H100V100H0Z", "#85878c", "#a4a6aa"],
    ["M8 70H93L96 78H5Z", "#3b3c40"],
    ["M6 69V58Q8 52 25 50L36 37H66L79 50Q93 51 95 59V69Z", "#e8382c", "#9c1712"],
    ["M30 50L38 40H50V50ZM53 40H64L73 50H53Z", "#22323f"],
    [disc(26, 69, 9) + disc(75, 69, 9), "#17181a"],
    [disc(26, 69, 4.5) + disc(75, 69, 4.5), "#ccd0d4"],
  ]),
  scene("An aeroplane", [
    ["M0 0H100V100H0Z", "#4a8fd8", "#c2def5"],
    ["M6 88Q6 81 15 81Q20 72 29 79Q40 78 40 88Z", "#f4f8fc"],
    ["M46 47L36 29H42L62 46Z", "#8793a1"],
    ["M12 50L6 32H12L25 47Z", "#c8402f"],
    ["M9 49L78 43Q92 43 96 49Q92 54 78 54L26 56Z", "#fff", "#aab4c0"],
    ["M44 52L28 73H35L64 51Z", "#566372"],
    ["M84 45.5H89L92 48H84Z", "#22323f"],
  ]),
  scene("A horse", [
    ["M0 0H100V55H0Z", "#86b9e8", "#e4eff5"],
    ["M0 48Q40 40 100 50V100H0Z", "#79ab52", "#4c8236"],
    ["M24 42Q12 44 13 68Q20 60 24 48Z", "#2a1a10"],
    ["M22 46Q24 37 38 39L58 39L72 20L74 14L77 20L90 32L87 37L77 33L70 52L68 62V86H64L62 62L60 85H56L56 60L39 59L35 70L37 86H33L29 68L26 72V85H22L23 62Z", "#8a4f26", "#452611"],
    ["M54 39Q62 24 73 18L71 26L60 40Z", "#2a1a10"],
  ]),
];

/** @param {Sample} sample */
export function render(sample) {
  const canvas = Object.assign(document.createElement("canvas"), { width: SIDE, height: SIDE });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d", { willReadFrequently: true }));
  context.scale(SIDE / 100, SIDE / 100);
  sample.draw(context);
  return context.getImageData(0, 0, SIDE, SIDE);
}

/**
 * @param {string} name
 * @param {string} ink
 * @param {number} pen The stroke's width.
 * @param {string} path
 * @returns {Sample}
 */
function digit(name, ink, pen, path) {
  const paper = scene(name, [["M0 0H100V100H0Z", "#faf7ef", "#e9e3d5"]]);
  return {
    name,
    draw(context) {
      paper.draw(context);
      Object.assign(context, { strokeStyle: ink, lineWidth: pen, lineCap: "round", lineJoin: "round" });
      context.stroke(new Path2D(path));
    },
  };
}

/**
 * @param {string} name
 * @param {Shape[]} shapes From back to front.
 * @returns {Sample}
 */
function scene(name, shapes) {
  return {
    name,
    draw(context) {
      for (const [path, colour, lowerColour = colour] of shapes) {
        const blend = context.createLinearGradient(0, 20, 0, 80);
        blend.addColorStop(0, colour);
        blend.addColorStop(1, lowerColour);
        context.fillStyle = blend;
        context.fill(new Path2D(path));
      }
    },
  };
}

/**
 * @param {number} x
 * @param {number} y
 * @param {number} radius
 */
function disc(x, y, radius) {
  return `M${x - radius} ${y}a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0Z`;
}
