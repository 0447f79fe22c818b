// The project's own ESLint rules report what they forbid, and nothing else.
import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { Linter } from 'eslint';
import tseslint from 'typescript-eslint';
import { layering } from '../../scripts/eslint/layering.mjs';
import { noImportCycle } from '../../scripts/eslint/no-import-cycle.mjs';
import { scratchFolder } from '../helpers/run.js';

const { path, write } = scratchFolder();
let projects = 0;

/** Writes a project's files, and gives the messages of one rule about the first of them. */
function lint(rule, files, optionsFor = () => []) {
  const project = `project-${projects++}`;
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(path(`${project}/${name}`)), { recursive: true });
    write(`${project}/${name}`, text);
  }
  const config = {
    files: ['**/*.ts', '**/*.mjs'],
    languageOptions: { parser: tseslint.parser },
    plugins: { own: { rules: { rule } } },
    rules: { 'own/rule': ['error', ...optionsFor(path(project))] },
  };
  const [[name, text]] = Object.entries(files);
  const messages = new Linter({ cwd: path(project) }).verify(text, config, path(`${project}/${name}`));
  return messages.map(({ message }) => message);
}

const IMPORTS = [
  ['an import', (file) => `import { x } from '${file}';`],
  ['a type import', (file) => `import type { X } from '${file}';`],
  ['a re-export', (file) => `export { x } from '${file}';`],
  ['a re-export of everything', (file) => `export * from '${file}';`],
  ['a dynamic import', (file) => `const quote = /\`/; export const load = () => import('${file}');`],
  ['an import type', (file) => `export type X = import('${file}').X;`],
];

describe('no-import-cycle', () => {
  test.each(IMPORTS)('reports a cycle in which each edge is %s', (_, importOf) => {
    const files = { 'a.ts': importOf('./b.js'), 'b.ts': importOf('./c.js'), 'c.ts': importOf('./a.js') };
    expect(lint(noImportCycle, files)).toEqual(['Import cycle: a.ts -> b.ts -> c.ts -> a.ts']);
  });

  test('reports a cycle between scripts', () => {
    const files = { 'a.mjs': "import './b.mjs';", 'b.mjs': "import './a.mjs';" };
    expect(lint(noImportCycle, files)).toEqual(['Import cycle: a.mjs -> b.mjs -> a.mjs']);
  });

  test('accepts two paths to one file, and an import that is only quoted', () => {
    const files = {
      'a.ts': "import './b.js'; import './c.js';",
      'b.ts': "import './c.js';",
      'c.ts': `export const text = "import './a.js'";`,
    };
    expect(lint(noImportCycle, files)).toEqual([]);
  });
});

describe('layering', () => {
  const lintLayers = (files) => lint(layering, files, (root) => [{ root, layers: ['low', 'high'] }]);

  test.each(IMPORTS)('reports %s from a higher layer', (_, importOf) => {
    expect(lintLayers({ 'low/a.ts': importOf('../high/b.js') })).toEqual([
      "'low' may not import 'high', which is a higher layer.",
    ]);
  });

  test('accepts imports from the same layer and from a lower one', () => {
    expect(lintLayers({ 'high/a.ts': "import './b.js'; import '../low/c.js';" })).toEqual([]);
  });

  test('reports a folder that has no layer', () => {
    expect(lintLayers({ 'low/new/a.ts': '' })).toEqual(["Add the folder 'low/new' to LAYERS in eslint.config.js."]);
  });
});
