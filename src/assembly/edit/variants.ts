// A statement in a macro or a repetition is assembled many times, and each instance may need different edits. The
// statement then counts its instances, and conditional assembly picks the text for each:
//
//     .set counter, counter + 1
//     .if (counter == 0) || (counter == 3)
//     lfence
//     movq (\reg), %rax
//     .else
//     movq (\reg), %rax
//     .endif

/** For each text that some instances of a statement need, the numbers of those instances. */
export type Variants = Map<string, number[]>;

/** Fewer instances than this are tested for one by one. */
const SHORTEST_PROGRESSION = 3;

/** How many of the numbers from index `first` on are evenly spaced, or 1 if too few are. */
function progressionLength(numbers: readonly number[], first: number): number {
  const step = numbers[first + 1] - numbers[first];
  let length = 1;
  while (numbers[first + length] - numbers[first + length - 1] === step) length++;
  return length < SHORTEST_PROGRESSION ? 1 : length;
}

/** An expression that holds when the counter is one of these evenly spaced numbers. */
function isInProgression(counter: string, progression: readonly number[]): string {
  const [from, second] = progression;
  if (progression.length === 1) return `(${counter} == ${from})`;
  const step = second - from;
  const isOnStep = step > 1 ? ` && ((${counter} - ${from}) / ${step} * ${step} == ${counter} - ${from})` : '';
  return `((${counter} >= ${from}) && (${counter} <= ${progression.at(-1)})${isOnStep})`;
}

/** An expression that holds when the counter is one of `instances`. It stays short for a long, regular repetition. */
function isOneOf(counter: string, instances: readonly number[]): string {
  const sorted = instances.toSorted((a, b) => a - b);
  const terms: string[] = [];
  for (let first = 0; first < sorted.length;) {
    const end = first + progressionLength(sorted, first);
    terms.push(isInProgression(counter, sorted.slice(first, end)));
    first = end;
  }
  return terms.join(' || ');
}

/** The lines that select each variant by the counter, and the text `otherwise`, which may be empty, for the rest. */
export function selectByCounter(counter: string, variants: Variants, otherwise: string): string[] {
  const cases = [...variants].flatMap(([text, instances], index) => [
    `${index === 0 ? '.if' : '.elseif'} ${isOneOf(counter, instances)}`,
    text,
  ]);
  return [...cases, ...(otherwise === '' ? [] : ['.else', otherwise]), '.endif'];
}
