// Resizes and places an image as Hugging Face's processors do, step for step as the `strnn` command does it.

/**
 * @typedef {object} Placement The steps of the resize "placed".
 * @property {"unchanged" | "exact" | "shortest_edge" | "longest_edge" | "both_edges" | "within"} rule
 * @property {number[]} lengths
 * @property {number} multiple
 * @property {boolean} rounds_up
 * @property {number[] | null} crop
 *
 * @typedef {{width: number, height: number}} Size
 */

/**
 * The width and the height that an image is resized to.
 * @param {Size} image
 * @param {Placement} placement
 * @param {Size} input The model's size.
 * @returns {number[]}
 */
export function placedSize(image, placement, input) {
  const multiple = Math.max(1, placement.multiple);
  const round = placement.rounds_up ? Math.ceil : Math.floor;
  const size = sizeByRule(image, placement).map((side) => Math.max(1, round(Math.floor(side) / multiple)) * multiple);
  const excess = Math.max(size[0] / input.width, size[1] / input.height);
  return placement.crop || excess <= 1 ? size : size.map((side) => Math.max(1, Math.round(side / excess)));
}

/**
 * The arithmetic is in transformers' order, as that decides how a side is rounded.
 * @param {Size} image
 * @param {Placement} placement
 * @returns {number[]}
 */
function sizeByRule({ width, height }, { rule, lengths: [first, second] }) {
  const source = [width, height];
  const shorter = Math.min(width, height);
  const longer = Math.max(width, height);
  if (rule === "unchanged") return source;
  if (rule === "exact") return [second, first];
  if (rule === "longest_edge") return source.map((side) => side * (second / longer) + 0.5);
  if (rule === "within") return source.map((side) => side * Math.min(first / height, second / width));
  if (rule === "both_edges" && (longer / shorter) * first > second) {
    const edge = (second * shorter) / longer;
    // Python rounds a half to the even number.
    const rounded = Math.round(edge) - Number(edge % 2 === 0.5);
    return rounded === shorter ? source : source.map((side) => (side === shorter ? rounded : (edge * side) / shorter));
  }
  if (rule === "both_edges" || rule === "shortest_edge") return source.map((side) => (first * side) / shorter);
  throw new Error("This page does not know how the model wants its images. Its operator must upgrade it.");
}
