// Compares assembly with a direct compile. It shares no code with --verify-splice, which it checks from outside.

const LOCAL_LABEL = /\.L(?:(?:BB|CPI|JTI|tmp|func_end|func_begin)[\d_]+|\d+\$pb)/g;

/** Without comments or unused local labels, and with the others numbered in order of appearance. */
function linesOf(assembly) {
  const labels = new Map();
  const renumber = (label) => labels.get(label) ?? labels.set(label, `.L${labels.size}`).get(label);
  const lines = assembly
    .split('\n')
    .map((line) => line.replace(/\s*#[^"]*$/, '').trim())
    .filter(Boolean);
  const used = new Set(lines.filter((line) => !line.endsWith(':')).flatMap((line) => line.match(LOCAL_LABEL) ?? []));
  return lines
    .filter((line) => !/^\.Ltmp\d+:$/.test(line) || used.has(line.slice(0, -1)))
    .map((line) => line.replace(LOCAL_LABEL, renumber));
}

/** How many LFENCEs `hardened` adds to `direct`. Throws if it differs in anything else. */
export function fencesAdded(direct, hardened) {
  const wanted = linesOf(direct);
  let [matched, added] = [0, 0];
  for (const line of linesOf(hardened)) {
    if (line === wanted[matched]) matched++;
    else if (line === 'lfence') added++;
    else throw new Error(`the direct compile has '${wanted[matched]}' where the hardened one has '${line}'`);
  }
  if (matched < wanted.length) throw new Error(`the hardened compile lacks '${wanted[matched]}'`);
  return added;
}
