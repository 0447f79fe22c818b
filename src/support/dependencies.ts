// The make rule in which an assembler or a linker lists the files that it read.

export interface Rule {
  readonly target: string;
  readonly prerequisites: readonly string[];
}

const escaped = (path: string): string => path.replace(/[ \t#]/g, '\\$&').replaceAll('$', '$$$$');
const unescaped = (word: string): string => word.replace(/\\([ \t#])|\$(\$)/g, '$1$2');

/** GNU as fills its lines with escaped names. */
export function readAssemblerPrerequisites(text: string): string[] {
  const words = text.replaceAll('\\\n', ' ').match(/(?:\\[ \t]|\S)+/g) ?? [];
  return words.slice(words.findIndex((word) => word.endsWith(':')) + 1).map(unescaped);
}

export function formatAssemblerRule({ target, prerequisites }: Rule): string {
  return `${[`${escaped(target)}:`, ...prerequisites.map(escaped)].join(' ')}\n`;
}

/** Linkers give each name a line, and then an empty rule of its own. Only lld, which indents by one, escapes them. */
export function changeLinkerRule(text: string, change: (rule: Rule) => Rule): string {
  const [first, ...lines] = text.split('\n\n', 1)[0].trimEnd().split(' \\\n');
  const isEscaped = !lines[0]?.startsWith('  ');
  const { target, prerequisites } = change({
    target: first.replace(/:$/, ''),
    prerequisites: lines.map((line) => (isEscaped ? unescaped(line.trimStart()) : line.trimStart())),
  });
  const names = isEscaped ? prerequisites.map(escaped) : prerequisites;
  const rule = [`${target}:`, ...names].join(isEscaped ? ' \\\n ' : ' \\\n  ');
  return `${rule}\n${names.map((name) => `\n${name}:\n`).join('')}`;
}
