// In Intel's syntax a symbol can have the name of a register or an operator, and then assembles as that. So an object
// that goes through assembly goes through AT&T's, unless top-level assembly needs Intel's to be read.
import { globalIdentifiers } from '../ir/names.js';
import { hasModuleAssembly } from '../ir/properties.js';
import { MirfenceError } from '../support/diagnostics.js';
import type { IrInput } from './ir-input.js';
import type { LlcOption } from './llc-arguments.js';

const RESERVED = new RegExp(
  `^(?:${[
    String.raw`[re]?(?:[abcd]x|[sd]i|[sb]p|i[pz]|flags)|[abcd][lh]|(?:[sd]i|[sb]p)l|[c-gs]s|[fg]s_base|ssp|mxcsr|fp[sc][wr]|dirflag`,
    String.raw`r\d\d?[bwd]?|(?:[xyzt]?mm|[cd]r|st|k|bnd|fp)\d\d?|st`,
    'offset|mod|and|or|not|xor|sh[lr]|eq|ne|[lg][te]|ptr|short|flat|type|size|length|(?:[dqft]|[xyz]?mm)?word|t?byte',
  ].join('|')})$`,
  'i',
);

export function refuseReservedNames(names: readonly string[], file: string): void {
  const name = names.find((each) => RESERVED.test(each));
  if (name === undefined) return;
  const cause = `the symbol '${name}' means something else in Intel's syntax, which this file's top-level assembly needs`;
  throw new MirfenceError(`${cause}; rename it, or open that assembly with .intel_syntax and drop the option`, {
    file,
  });
}

export function inSafeSyntax(input: IrInput, options: readonly LlcOption[], fileType: string): readonly LlcOption[] {
  const others = options.filter(({ name }) => name !== 'x86-asm-syntax' && name !== 'output-asm-variant');
  if (fileType !== 'obj' || others.length === options.length) return options;
  const ir = input.text ?? '';
  if (!hasModuleAssembly(ir)) return others;
  refuseReservedNames(globalIdentifiers(ir), input.name);
  return options;
}
