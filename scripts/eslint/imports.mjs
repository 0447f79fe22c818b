// Finds the files of the repository that a file imports, for the ESLint rules about the import graph.
import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import ts from 'typescript';

/** The node that names a module, if `node` is an import of any kind. */
function moduleSpecifierOf(node) {
  // import { a } from './a.js', import type { A } from './a.js', export * from './a.js'
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  // await import('./a.js')
  if (ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword) return node.arguments[0];
  // type A = import('./a.js').A
  if (ts.isImportTypeNode(node)) return node.argument.literal;
  return undefined;
}

/** TypeScript names `a.ts` as `a.js` in an import. */
function resolveImport(importer, specifier) {
  const path = resolve(dirname(importer), specifier);
  return existsSync(path) ? path : path.replace(/\.js$/, '.ts');
}

/** Lists the relative imports in `text`, each with the absolute path of its target and its offset in the text. */
export function relativeImports(path, text) {
  const file = ts.createSourceFile(path, text, ts.ScriptTarget.Latest);
  const imports = [];
  const visit = (node) => {
    const specifier = moduleSpecifierOf(node);
    if (specifier && ts.isStringLiteralLike(specifier) && specifier.text.startsWith('.')) {
      imports.push({ target: resolveImport(path, specifier.text), offset: specifier.getStart(file) });
    }
    ts.forEachChild(node, visit);
  };
  visit(file);
  return imports;
}

/** Makes the visitor of a rule that checks each relative import. `problemWith` gives a message, or undefined. */
export function checkImports({ filename, sourceCode, report }, problemWith) {
  return {
    Program() {
      for (const { target, offset } of relativeImports(filename, sourceCode.text)) {
        const message = problemWith(target);
        if (message !== undefined) report({ loc: sourceCode.getLocFromIndex(offset), message });
      }
    },
  };
}
