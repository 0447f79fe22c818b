export function cut() {
  for (;;);
}
