// The C and C++ compilers that the cc crate would run, were mirfence not standing in for them.
import { basename } from 'node:path';
import { which } from '../../support/programs.js';
import { splitWords } from '../../support/words.js';
import { asCxxDriver } from '../cc/compiler.js';

export interface CompilerRequest {
  readonly role: 'cc' | 'c++';
  readonly target: string;
  readonly host: string | undefined;
  /** Whether the code is for the program, and not for its build. */
  readonly isForTarget: boolean;
}

/** Gives the program and its first arguments. `replaced` has the user's values of the variables that name stand-ins. */
export function chooseCompiler(
  replaced: Readonly<Record<string, string | undefined>>,
  { role, target, host, isForTarget }: CompilerRequest,
): string[] {
  const { env } = process;
  const variable = role === 'cc' ? 'CC' : 'CXX';
  const named = [
    replaced[`${variable}_${target}`],
    replaced[`${variable}_${target.replaceAll('-', '_')}`],
    env[`${host === target ? 'HOST' : 'TARGET'}_${variable}`],
    env[variable],
    ...(isForTarget ? [env[`MIRFENCE_${variable}`], env.MIRFENCE_CC] : []),
  ];
  const chosen = named.find((each) => each && !/mirfence(?:-c|\s)/.test(each)) ?? role;
  const [program = role, ...first] = which(chosen)
    ? [chosen]
    : splitWords(chosen).filter((word) => !/^s?ccache$/.test(basename(word)));
  return [...(role === 'c++' ? asCxxDriver(program) : [program]), ...first];
}
