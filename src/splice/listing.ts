// Reads the assembly that LLVM prints as a sequence of statements, in a form that does not depend on label numbers.

/** What can lie between two statements, and matters to where a fence goes. */
export interface Marker {
  readonly kind: 'label' | 'boundary' | 'fence';
  /** Where its line starts in the text. */
  readonly offset: number;
}

export interface Statement {
  /** With each numbered local label replaced by where it points. */
  text: string;
  readonly offset: number;
  readonly functionName: string;
  /** What lies between it and the statement before. */
  readonly markers: Marker[];
}

/** `code`: instructions and data in executable sections. `everything`: every directive of every section. */
export type Scope = 'code' | 'everything';

type SectionKind = 'code' | 'data' | 'tables';

const LOCAL_LABEL = /\.L[\w.$]+/g;
const NUMBERED_LABEL = /\.L(?:BB|tmp|CPI|JTI|func_|exception|xray|patch|pcsection|mirfence|\d+\$pb)[\w$]*/g;
const EMITS_BYTES =
  /^\.(?:byte|short|word|long|int|quad|[248]byte|value|ascii|asciz|string|zero|fill|space|skip|nops|[su]leb128|insn|org)\b/;
const ALIGNS = /^\.(?:p2align|balign|align|prefalign)/;
const SWITCHES_SECTION = /^\.(?:text|data|bss|section|pushsection|popsection|previous)\b/;
const NEXT_SECTION = /\n\s*\.(?:text|data|bss|section|pushsection|popsection|previous)\b/g;

class Sections {
  current: SectionKind = 'code';
  private previous: SectionKind = 'code';
  private readonly stack: SectionKind[] = [];
  private readonly executable = new Set<string>();

  follow(statement: string): void {
    const [, directive, operand, flags] = /^(\S+)\s*("[^"]*"|[^,\s]*)(?:\s*,\s*"(\w*)")?/.exec(statement)!;
    if (directive === '.pushsection') this.stack.push(this.current);
    const name = directive.endsWith('section') ? operand.replaceAll('"', '') : directive;
    if (flags?.includes('x') || /^\.text(?:\.|$)/.test(name)) this.executable.add(name);
    const named = this.executable.has(name) ? 'code' : /^\.(?:debug_|gcc_except_table)/.test(name) ? 'tables' : 'data';
    const next =
      directive === '.popsection' ? (this.stack.pop() ?? 'code') : directive === '.previous' ? this.previous : named;
    this.previous = this.current;
    this.current = next;
  }
}

function withoutComment(line: string): string {
  if (!line.includes('#')) return line.trim();
  return (line.includes('"') ? /^(?:"(?:[^"\\]|\\.)*"|[^#])*/.exec(line)![0] : line.slice(0, line.indexOf('#'))).trim();
}

export function readAssembly(text: string, scope: Scope): Statement[] {
  const statements: Statement[] = [];
  const sections = new Sections();
  const referenced = new Set<string>();
  const labelPositions = new Map<string, number>();
  const localLabels = new Map<Marker, string>();
  let markers: Marker[] = [];
  let functionName = '';
  const add = (statement: string, offset: number): void => {
    statements.push({ text: statement, offset, functionName, markers });
    markers = [];
  };

  for (let offset = 0, end = 0; offset < text.length; offset = end + 1) {
    end = text.indexOf('\n', offset);
    if (end < 0) end = text.length;
    const raw = text.slice(offset, end);
    const line = withoutComment(raw);
    if (line === '') {
      if (sections.current === 'code' && /^\s*#(?:NO_)?APP$/.test(raw)) markers.push({ kind: 'boundary', offset });
    } else if (line.endsWith(':') && !/^[^"]*\s/.test(line)) {
      const marker: Marker = { kind: 'label', offset };
      const name = line.slice(0, -1);
      if (name.startsWith('.L')) localLabels.set(marker, name);
      if (scope === 'everything' && name.search(NUMBERED_LABEL) !== 0) add(line, offset);
      else if (sections.current === 'code' || scope === 'everything')
        labelPositions.set(name, markers.push(marker) && statements.length);
    } else if (line === 'lfence' && sections.current === 'code') {
      markers.push({ kind: 'fence', offset });
    } else {
      const isContent = line[0] !== '.' || EMITS_BYTES.test(line);
      if (isContent && line.includes('.L')) for (const name of line.match(LOCAL_LABEL) ?? []) referenced.add(name);
      if (line[0] === '.') functionName = /^\.type\s+"?(.*?)"?,\s*@function/.exec(line)?.[1] ?? functionName;
      if (scope === 'everything' || (isContent && sections.current === 'code')) add(line, offset);
      else if (sections.current === 'code' && ALIGNS.test(line)) markers.push({ kind: 'boundary', offset });
      if (line[0] !== '.' || !SWITCHES_SECTION.test(line)) continue;
      sections.follow(line);
      // Debug and exception tables refer to labels that the code does not depend on.
      if (sections.current !== 'tables' || scope === 'everything') continue;
      NEXT_SECTION.lastIndex = end;
      end = NEXT_SECTION.exec(text)?.index ?? text.length;
    }
  }
  add('', text.length);

  const elsewhere = new Map<string, number>();
  const meaning = (name: string): string => {
    if (labelPositions.has(name)) return `<statement ${labelPositions.get(name)}>`;
    if (!elsewhere.has(name)) elsewhere.set(name, elsewhere.size);
    return `<label ${elsewhere.get(name)}>`;
  };
  for (const statement of statements) {
    if (statement.text.includes('.L')) statement.text = statement.text.replace(NUMBERED_LABEL, meaning);
    if (statement.markers.length === 0) continue;
    const kept = statement.markers.filter(
      (marker) => !localLabels.has(marker) || referenced.has(localLabels.get(marker)!),
    );
    statement.markers.splice(0, Infinity, ...kept);
  }
  return statements;
}
