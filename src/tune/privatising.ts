// A call can skip the entry fence only of a function that no link can replace. So the module keeps a private copy of the
// inline functions that it calls most, which C++'s rule of one definition allows as it allows inlining them.
import { total } from '../pass/results.js';
import { callGraph, type Node } from './call-graph.js';
import { NAME, nameFrom, type Edit, type IrModule } from '../ir/module.js';
import { isOffLimits, type Transform } from './transform.js';

const SHARED = /^define linkonce_odr (?:dso_local )?(?:hidden |protected )?/;
const OWN_GROUP = / comdat(?= )/;
/** It may define a symbol, which each copy would define again. */
const ASSEMBLY = / asm [a-z ]*"[^"]/;
const MENTION = new RegExp(String.raw`${NAME}|comdat\(\$("[^"\n]*"|[-\w.$]+)`, 'g');

/** The copies are not merged with other modules', so they may have this share of the module's size. */
const SHARE = 0.3;
const LEAST_HEAT = 4;

function countMentions({ text }: IrModule): Map<string, number> {
  const mentions = new Map<string, number>();
  for (const [, spelling, group] of text.matchAll(MENTION)) {
    const name = nameFrom(spelling ?? group);
    mentions.set(name, (mentions.get(name) ?? 0) + 1);
  }
  return mentions;
}

const makePrivate: Edit = (fn) => ({
  ...fn,
  header: fn.header.replace(SHARED, 'define internal ').replace(OWN_GROUP, ''),
});

export const privatising: Transform = async (opt, module) => {
  const nodes = callGraph(module, await opt.frequencies(module));
  const mentions = countMentions(module);
  // Its address must be the same in every module, if anything takes it.
  const isOnlyCalled = ({ fn, callers }: Node): boolean => mentions.get(fn.name) === callers.length + 1;
  const candidates = nodes.filter(
    (node) =>
      SHARED.test(node.fn.header) &&
      !node.fn.header.includes(' comdat(') &&
      !isOffLimits(node.fn) &&
      node.heat >= LEAST_HEAT &&
      !node.fn.lines.some((line) => ASSEMBLY.test(line)) &&
      isOnlyCalled(node),
  );
  let left = SHARE * total(nodes, ({ size }) => size);
  const changes = new Map<string, string[]>();
  for (const { fn, size } of candidates.sort((a, b) => b.heat / b.size - a.heat / a.size)) {
    if (size > left) continue;
    left -= size;
    changes.set(fn.name, []);
  }
  return {
    changes,
    transformation: (names) => ({ names, steer: makePrivate, passes: 'verify', options: [] }),
    isPromising: () => true,
  };
};
