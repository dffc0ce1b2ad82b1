// Lets the browser paint and take input in the middle of a long computation.
//
// A worker would do that too, but a worker's script is not bound by the page's content security policy.

const SLICE_MS = 40;

let lastYield = 0;

/** Waits for the browser's next turn, unless it has had one lately. */
export async function yieldIfDue() {
  if (performance.now() - lastYield < SLICE_MS) return;
  // A timer would be slowed to one a second in a hidden tab.
  const { port1, port2 } = new MessageChannel();
  await new Promise((resolve) => {
    port1.onmessage = resolve;
    port2.postMessage(null);
  });
  port1.close();
  lastYield = performance.now();
}
