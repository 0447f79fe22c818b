// Prints what LLVM's MC layer knows about x86-64 registers and opcodes, one tab-separated record per line.
#include "llvm/Config/llvm-config.h"
#include "llvm/MC/MCInstrInfo.h"
#include "llvm/MC/MCRegisterInfo.h"
#include "llvm/MC/TargetRegistry.h"
#include "llvm/Support/raw_ostream.h"
#include <memory>
#if LLVM_VERSION_MAJOR >= 22
#include "llvm/TargetParser/Triple.h"
#endif

using namespace llvm;

extern "C" void LLVMInitializeX86TargetInfo();
extern "C" void LLVMInitializeX86TargetMC();

static void printRegisters(const MCRegisterInfo &registers) {
  for (unsigned reg = 1; reg < registers.getNumRegs(); reg++) {
    outs() << "register\t" << registers.getName(reg) << '\t';
    for (unsigned part = 1; part < registers.getNumRegs(); part++)
      if (registers.isSubRegister(reg, part)) outs() << registers.getName(part) << ' ';
    outs() << '\n';
  }
}

static void printFlags(const MCInstrDesc &desc) {
  const std::pair<bool, char> flags[] = {
      {desc.mayLoad(), 'L'},   {desc.mayStore(), 'S'},         {desc.isCall(), 'C'},
      {desc.isReturn(), 'R'},  {desc.isBranch(), 'B'},         {desc.isIndirectBranch(), 'I'},
      {desc.isBarrier(), 'X'}, {desc.isTerminator(), 'T'},     {desc.hasUnmodeledSideEffects(), 'U'},
      {desc.isPseudo(), 'P'},
  };
  for (auto [set, letter] : flags)
    if (set) outs() << letter;
}

// One letter per explicit operand: d(efinition), m(emory), t(ied to a definition), r(egister), i (anything else).
static void printOperands(const MCInstrDesc &desc) {
  for (unsigned index = 0; index < desc.getNumOperands(); index++) {
#if LLVM_VERSION_MAJOR >= 16
    const MCOperandInfo &operand = desc.operands()[index];
#else
    const MCOperandInfo &operand = desc.OpInfo[index];
#endif
    if (index < desc.getNumDefs()) outs() << 'd';
    else if (operand.OperandType == MCOI::OPERAND_MEMORY) outs() << 'm';
    else if (desc.getOperandConstraint(index, MCOI::TIED_TO) >= 0) outs() << 't';
    else outs() << (operand.RegClass >= 0 ? 'r' : 'i');
  }
}

static void printImplicit(const MCInstrDesc &desc, const MCRegisterInfo &registers) {
#if LLVM_VERSION_MAJOR >= 16
  ArrayRef<MCPhysReg> uses = desc.implicit_uses(), defs = desc.implicit_defs();
#else
  ArrayRef<MCPhysReg> uses(desc.getImplicitUses(), desc.getNumImplicitUses());
  ArrayRef<MCPhysReg> defs(desc.getImplicitDefs(), desc.getNumImplicitDefs());
#endif
  for (ArrayRef<MCPhysReg> list : {uses, defs}) {
    outs() << '\t';
    for (MCPhysReg reg : list) outs() << registers.getName(reg) << ' ';
  }
}

int main() {
  LLVMInitializeX86TargetInfo();
  LLVMInitializeX86TargetMC();
#if LLVM_VERSION_MAJOR >= 22
  const Triple triple("x86_64-unknown-linux-gnu");
#else
  const std::string triple = "x86_64-unknown-linux-gnu";
#endif
  std::string error;
  const Target *target = TargetRegistry::lookupTarget(triple, error);
  if (!target) {
    errs() << error << '\n';
    return 1;
  }
  std::unique_ptr<MCRegisterInfo> registers(target->createMCRegInfo(triple));
  std::unique_ptr<MCInstrInfo> opcodes(target->createMCInstrInfo());
  printRegisters(*registers);
  for (unsigned opcode = 0; opcode < opcodes->getNumOpcodes(); opcode++) {
    const MCInstrDesc &desc = opcodes->get(opcode);
    outs() << "opcode\t" << opcodes->getName(opcode) << '\t';
    printFlags(desc);
    outs() << '\t';
    printOperands(desc);
    printImplicit(desc, *registers);
    outs() << '\n';
  }
}
