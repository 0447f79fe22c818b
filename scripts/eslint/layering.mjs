// An ESLint rule that orders the folders under a root, so that a folder imports only itself and those below it.
import { dirname, relative } from 'node:path';
import { checkImports } from './imports.mjs';

export const layering = {
  meta: {
    schema: [
      {
        type: 'object',
        properties: { root: { type: 'string' }, layers: { type: 'array', items: { type: 'string' } } },
        required: ['root', 'layers'],
      },
    ],
  },
  create(context) {
    const [{ root, layers }] = context.options;
    const folderOf = (path) => relative(root, dirname(path)) || '.';
    const ownFolder = folderOf(context.filename);
    if (!layers.includes(ownFolder)) {
      const message = `Add the folder '${ownFolder}' to LAYERS in eslint.config.js.`;
      return { Program: () => context.report({ loc: { line: 1, column: 0 }, message }) };
    }
    // A file outside the root has the index -1, so every layer may import it.
    return checkImports(context, (target) => {
      const folder = folderOf(target);
      const isHigher = layers.indexOf(folder) > layers.indexOf(ownFolder);
      return isHigher ? `'${ownFolder}' may not import '${folder}', which is a higher layer.` : undefined;
    });
  },
};
