export function cut({ gadgets, edges }) {
  console.log(`open: ${gadgets.length}`);
  return [edges.findIndex(({ from }) => from === gadgets[0].source)];
}
