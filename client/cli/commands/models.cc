#include "client/cli/commands/commands.h"
#include "client/cli/reporter.h"
#include "engine/core/spelling.h"
#include "program/help.h"
#include "recorrect/model.h"

namespace recorrect::cli {
namespace {

void EmitModel(const ModelDescription& model, Reporter& reporter) {
  constexpr size_t kSettingColumns = 16;
  const std::string name(model.name);
  std::string text = name + "\n" + HelpRow("", std::string(model.summary), 2);
  if (model.name == kPsfModel) {
    for (const auto& [setting, meaning] :
         {std::pair("file=PATH", "the image of a point of light"),
          {"page=N", "one page, from 0; by default all slices, or the highest peak's page"},
          {"centre=auto", "its origin: middle, peak or centroid"},
          {"resample=yes", "no ignores the pixel sizes that the files state"}}) {
      text += HelpRow(setting, meaning, kSettingColumns);
    }
  }
  for (const ParameterDescription& parameter : model.parameters) {
    text +=
        HelpRow(std::string(parameter.name) + "=" + internal::FormatNumber(parameter.default_value),
                std::string(parameter.meaning), kSettingColumns);
  }
  reporter.Emit("model", {{"name", name}, {"summary", std::string(model.summary)}}, text);
  for (const ParameterDescription& parameter : model.parameters) {
    reporter.Emit("parameter", {{"model", name},
                                {"name", std::string(parameter.name)},
                                {"default", parameter.default_value},
                                {"meaning", std::string(parameter.meaning)}});
  }
}

class ModelsCommand final : public Command {
 public:
  Usage Describe() override {
    return {"models", "List the models, with their parameters and defaults."};
  }

  absl::Status Run(Reporter& reporter) override {
    for (const ModelDescription& model : BuiltInModels()) EmitModel(model, reporter);
    EmitModel({"external:NAME", "for `submit`: a program that a worker's operator registered"},
              reporter);
    reporter.Note("Write --model NAME:key=value,...; for any other filter, see --model-command.");
    return absl::OkStatus();
  }
};

}  // namespace

std::unique_ptr<Command> MakeModelsCommand() { return std::make_unique<ModelsCommand>(); }

}  // namespace recorrect::cli
