export function cut() {
  throw new Error('no licence');
}
