// Compiles a module through the splice, and gates the result. What MIR does not show, such as the text of inline
// assembly or a return that is made later, is then hardened as assembly.
import { writeFileSync } from 'node:fs';
import { hardenAssembly, Undecodable, type Hardened } from '../assembly/harden-assembly.js';
import type { AssemblyOptions } from '../assembly/job.js';
import { auditObject, gateWarnings, hasClosableFindings } from '../audit/gate.js';
import { definedFunctions } from '../mir/embedded-ir.js';
import { makeReport, mergeFunctions, type Report } from '../pass/results.js';
import { plural, type Warning } from '../support/diagnostics.js';
import { MAX_BINARY_BYTES, readInput, readText } from '../support/files.js';
import { fromByteString } from '../support/text.js';
import { ToolFailure, type Workspace } from '../support/workspace.js';
import { NotResumable, splice, type Backend, type Spliced, type SpliceJob, type SpliceOptions } from './splice.js';

export interface CompileOptions extends SpliceOptions, AssemblyOptions {
  /** The IR, if it is tuned. The rest of the tuning is done on assembly, so it is hardened as that. */
  readonly tunedIr?: string;
}

const dwarfVersionIn = (ir: string): string | undefined => /!"Dwarf Version", i32 (\d+)/.exec(ir)?.[1];

/** The features that llc was told to add come last. One that the IR itself turns off is ahead of them. */
function optOuts(ir: string): Warning[] {
  const optsOut = /"target-features"="(?:[^"]*,)?-lvi-(?:cfi|load-hardening),/;
  const names = optsOut.test(ir)
    ? definedFunctions(ir)
        .filter(({ attributes }) => optsOut.test(attributes))
        .map(({ name }) => fromByteString(name))
    : [];
  const others = names.length > 1 ? `, as do ${plural(names.length - 1, 'other')},` : '';
  const message = `function '${names[0]}' turns LVI hardening off in its IR${others} and is hardened all the same`;
  return names.length === 0 ? [] : [{ code: 'opt-out-ignored', message, function: names[0] }];
}

class Compile {
  constructor(
    private readonly workspace: Workspace,
    private readonly backend: Backend,
    private readonly job: SpliceJob,
    private readonly options: CompileOptions,
  ) {}

  private hardenText(
    text: string,
    ir: string,
    extra: { cfi: boolean; isProved?: (name: string) => boolean; hasFallback?: boolean; undoesLviReturns?: boolean },
  ): Promise<Hardened> {
    const { job, options } = this;
    const input = {
      ...job,
      ...extra,
      text,
      isCompiled: true,
      wantsText: job.fileType === 'asm',
      alwaysVerify: options.verifySplice,
    };
    return hardenAssembly(this.workspace, this.backend.assembler(dwarfVersionIn(ir)), input, {
      ...options,
      cfi: extra.cfi,
    });
  }

  private async objectOf(spliced: Spliced): Promise<Buffer> {
    if (spliced.object) return spliced.object;
    const { workspace, job } = this;
    const [source, object] = [workspace.stage(job.stem, 'grafted.s'), workspace.scratch('o')];
    writeFileSync(source, await spliced.assembly(), 'latin1');
    const assembler = this.backend.assembler(dwarfVersionIn(spliced.module.preamble));
    const result = await assembler.run(source, object, 'final');
    if (result.exitCode !== 0) throw new ToolFailure(assembler.program, `assembling ${job.name}`, result);
    return readInput(object, MAX_BINARY_BYTES);
  }

  /** What the pass warned of stands only where the object does not show it to be closed. It names the cause better. */
  private merge({ report, module }: Spliced, later: Pick<Report, 'functions' | 'warnings'>): Report {
    const codesOf = (name: string | undefined): string[] =>
      later.warnings.flatMap((other) => (other.function === name ? [other.code] : []));
    const earlier = report.warnings.filter(({ code, function: name }) => {
      const isSuperseded = code === 'load-and-branch' || code === 'inline-assembly' || code.startsWith('unknown');
      return !isSuperseded || codesOf(name).some((other) => other === code || other === 'not-audited');
    });
    const isRepeated = ({ code, function: name }: Warning): boolean =>
      code === 'load-and-branch' && earlier.some((other) => other.code === code && other.function === name);
    // The MIR is a temporary file, so its lines mean nothing to the user.
    const warnings = [
      ...optOuts(module.preamble),
      ...earlier,
      ...later.warnings.filter((warning) => !isRepeated(warning)),
    ].map((warning) => ({ ...warning, location: { file: this.job.name } }));
    return {
      ...report,
      ...makeReport('harden', [this.job.name], mergeFunctions([...report.functions, ...later.functions]), warnings),
    };
  }

  private async throughMir(isFirstTry: boolean): Promise<Hardened> {
    const { job, options } = this;
    const spliced = await splice(this.workspace, this.backend, job, {
      ...options,
      defersInlineAssembly: isFirstTry,
      avoidsSlowMir: isFirstTry && options.avoidsSlowMir,
    });
    const { module, diagnostics, report, isHardened } = spliced;
    const proved = new Set(report.functions.map(({ name }) => name));
    const isProved = (name: string): boolean => proved.has(name);
    const cfi = options.cfi || module.functions.every(({ features }) => features.has('lvi-cfi'));

    if (!isHardened || !spliced.hasInlineAssembly) {
      const object = await this.objectOf(spliced);
      const audit = isHardened ? await auditObject(job.name, object, options) : undefined;
      if (!audit || !cfi || !hasClosableFindings(audit)) {
        const warnings = audit ? gateWarnings(audit, { isProved, expectsFindings: !cfi }) : [];
        const output = job.fileType === 'obj' ? object : Buffer.from(await spliced.assembly(), 'latin1');
        return { output, diagnostics, report: this.merge(spliced, { functions: [], warnings }) };
      }
    }
    const hasFallback = proved.size < module.functions.length && isFirstTry;
    const hardened = await this.hardenText(await spliced.assembly(), module.preamble, { cfi, isProved, hasFallback });
    return { output: hardened.output, diagnostics, report: this.merge(spliced, hardened.report) };
  }

  private async throughAssembly(ir: string, hasFallback: boolean): Promise<Hardened> {
    const direct = this.workspace.stage(this.job.stem, 'plain.s');
    // lvi-cfi leaves no branch through memory. Its returns are turned back, since they may lose a register.
    const { stderr } = await this.backend.compileDirectly(direct);
    return {
      ...(await this.hardenText(readText(direct), ir, { cfi: this.options.cfi, hasFallback, undoesLviReturns: true })),
      diagnostics: stderr,
    };
  }

  private async attempt(isFirstTry: boolean): Promise<Hardened> {
    const { tunedIr } = this.options;
    if (isFirstTry && tunedIr !== undefined) return this.throughAssembly(tunedIr, true);
    try {
      return await this.throughMir(isFirstTry);
    } catch (error) {
      if (error instanceof NotResumable) return this.throughAssembly(error.ir, isFirstTry);
      throw error;
    }
  }

  /** The first try leaves some code to the decoder. If that cannot read it, the second puts all it can through MIR. */
  async run(): Promise<Hardened> {
    try {
      return await this.attempt(true);
    } catch (error) {
      if (error instanceof Undecodable) return this.attempt(false);
      throw error;
    }
  }
}

export function compileModule(
  workspace: Workspace,
  backend: Backend,
  job: SpliceJob,
  options: CompileOptions,
): Promise<Hardened> {
  return new Compile(workspace, backend, job, options).run();
}
