#include "client/cli/commands/commands.h"
#include "client/cli/program.h"
#include "client/remote/commands.h"
#include "program/heap.h"

int main(int argc, char** argv) {
  namespace cli = recorrect::cli;
  recorrect::support::TuneHeap();
  cli::Commands commands;
  commands.push_back(cli::MakeRunCommand());
  cli::AddRemoteCommands(commands);
  for (const auto make :
       {cli::MakeSimulateCommand, cli::MakeCompareCommand, cli::MakeInfoCommand,
        cli::MakeModelsCommand, cli::MakePsfCommand, cli::MakeCheckCommand, cli::MakeTrainCommand,
        cli::MakeStudyCommand, cli::MakeSceneCommand, cli::MakeDoctorCommand}) {
    commands.push_back(make());
  }
  return cli::RunProgram(commands, {argv + 1, argv + argc});
}
