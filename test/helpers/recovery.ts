// Recovers the control flow of a few lines of assembly, and finds its instructions by their labels.
import { decoderFor } from '../../src/binary/decode/decoder.js';
import { recoverProgram } from '../../src/binary/program.js';
import { readElf } from '../../src/elf/elf.js';
import { Image } from '../../src/elf/image.js';
import { auditTools } from './machine-code.js';

export function recoveryTools(scratch) {
  const { assemble } = auditTools(scratch);
  function recover(text) {
    const program = recoverProgram(new Image(readElf(scratch.bytesOf(assemble(text)))), decoderFor({}));
    const { symbols } = program.image;
    const addressOf = (label) => symbols.find(({ name }) => name === label).address;
    return {
      program,
      cfg: program.cfg,
      addressOf,
      at: (label) => program.cfg.at(addressOf(label)),
      labelAt: (address) => symbols.find((symbol) => symbol.address === address)?.name,
    };
  }
  return { recover };
}
