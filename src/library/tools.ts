// Runs other programs for a caller who sees nothing but results and errors.
import { MirfenceError } from '../support/diagnostics.js';
import { ToolFailure, withWorkspace, type Workspace } from '../support/workspace.js';

/** What a failed tool printed becomes part of the error, and the first line that it blames the error's place. */
export async function withTools<Result>(work: (workspace: Workspace) => Promise<Result>): Promise<Result> {
  try {
    return await withWorkspace({}, work);
  } catch (error) {
    if (!(error instanceof ToolFailure)) throw error;
    const { stderr } = error.result;
    const [, file, line] = /^(.+?):(\d+):(?:\d+:)? (?:fatal )?error: /im.exec(stderr) ?? [];
    const location = file === undefined ? undefined : { file, line: Number(line) };
    throw new MirfenceError(`${error.message}\n${stderr}`.trimEnd(), location);
  }
}
