import { dirname, join, relative } from 'node:path';
import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** From the bottom up. A folder of src/ imports only those before it. */
const LAYERS = [
  ...['support', 'mir', 'x86', 'analysis', 'cut', 'pass', 'elf', 'counts', 'machine', 'audit', 'tools'],
  ...['tune', 'assembly', 'lift', 'splice', 'compare', 'report'],
  ...['session', 'identity', 'asm', 'audit', 'llc', 'rewrite', 'link', 'clang', 'cc', 'cargo'].map(
    (name) => `drivers/${name}`,
  ),
  ...['library', 'cli/options', 'cli/commands', 'cli'],
];

const layering = {
  create({ filename, report }) {
    const layerOf = (path) => LAYERS.indexOf(relative(join(import.meta.dirname, 'src'), dirname(path)));
    const check = ({ source }) => {
      const path = source?.value?.startsWith('.') ? join(dirname(filename), source.value) : filename;
      if (layerOf(path) > layerOf(filename)) report({ node: source, message: 'This folder is in a higher layer.' });
    };
    return { ImportDeclaration: check, ImportExpression: check, ExportNamedDeclaration: check };
  },
};

export default tseslint.config(
  { ignores: ['dist/', 'build/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: 'error', '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
  {
    files: ['src/**/*.ts', 'grammar/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      'no-console': 'error',
    },
  },
  { files: ['src/*/**/*.ts'], plugins: { own: { rules: { layering } } }, rules: { 'own/layering': 'error' } },
);
