BEGIN TRANSACTION;
CREATE TABLE abandoned_arm_v2 (
	abandoned_reason VARCHAR(255), 
	id INTEGER NOT NULL, 
	name VARCHAR(100) NOT NULL, 
	time_abandoned INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id)
);
CREATE TABLE analysis_card_v2 (
	id INTEGER NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(100) NOT NULL, 
	timestamp INTEGER NOT NULL, 
	parent_id INTEGER, 
	"order" INTEGER, 
	title VARCHAR(255), 
	subtitle TEXT, 
	dataframe_json TEXT(4294967295), 
	blob TEXT(4294967295), 
	blob_annotation VARCHAR(100), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(parent_id) REFERENCES analysis_card_v2 (id)
);
CREATE TABLE arm_v2 (
	generator_run_id INTEGER NOT NULL, 
	id INTEGER NOT NULL, 
	name VARCHAR(100), 
	parameters TEXT NOT NULL, 
	weight FLOAT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id)
);
INSERT INTO "arm_v2" VALUES(1,1,'0_0','{"x": 1.0}',1.0);
INSERT INTO "arm_v2" VALUES(2,2,'1_0','{"x": 0.7510719299316406}',1.0);
INSERT INTO "arm_v2" VALUES(3,3,'2_0','{"x": 1.6012314464896917}',1.0);
INSERT INTO "arm_v2" VALUES(4,4,'3_0','{"x": 5.877832401543856}',1.0);
INSERT INTO "arm_v2" VALUES(5,5,'4_0','{"x": -3.6051061619073153}',1.0);
INSERT INTO "arm_v2" VALUES(6,6,'5_0','{"x": -0.4025164359535678}',1.0);
CREATE TABLE auxiliary_experiments (
	source_experiment_id INTEGER NOT NULL, 
	target_experiment_id INTEGER NOT NULL, 
	purpose VARCHAR(255) NOT NULL, 
	is_active BOOLEAN NOT NULL, 
	properties TEXT, 
	time INTEGER NOT NULL, 
	PRIMARY KEY (source_experiment_id, target_experiment_id, purpose), 
	FOREIGN KEY(source_experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(target_experiment_id) REFERENCES experiment_v2 (id)
);
CREATE TABLE data_v2 (
	id INTEGER NOT NULL, 
	data_json TEXT(4294967295) NOT NULL, 
	description VARCHAR(255), 
	experiment_id INTEGER, 
	time_created BIGINT NOT NULL, 
	trial_index INTEGER, 
	generation_strategy_id INTEGER, 
	structure_metadata_json TEXT(4294967295), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(generation_strategy_id) REFERENCES generation_strategy (id)
);
INSERT INTO "data_v2" VALUES(1,'{"trial_index":{"0":0},"arm_name":{"0":"0_0"},"metric_name":{"0":"y"},"metric_signature":{"0":"y"},"mean":{"0":1.0},"sem":{"0":null},"step":{"0":null}}',NULL,1,0,0,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":0},\"arm_name\":{\"0\":\"0_0\"},\"metric_name\":{\"0\":\"y\"},\"metric_signature\":{\"0\":\"y\"},\"mean\":{\"0\":1.0},\"sem\":{\"0\":null},\"step\":{\"0\":null}}"}}');
INSERT INTO "data_v2" VALUES(2,'{"trial_index":{"0":1},"arm_name":{"0":"1_0"},"metric_name":{"0":"y"},"metric_signature":{"0":"y"},"mean":{"0":0.5641090439},"sem":{"0":null},"step":{"0":null}}',NULL,1,0,1,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":1},\"arm_name\":{\"0\":\"1_0\"},\"metric_name\":{\"0\":\"y\"},\"metric_signature\":{\"0\":\"y\"},\"mean\":{\"0\":0.5641090439},\"sem\":{\"0\":null},\"step\":{\"0\":null}}"}}');
INSERT INTO "data_v2" VALUES(3,'{"trial_index":{"0":2},"arm_name":{"0":"2_0"},"metric_name":{"0":"y"},"metric_signature":{"0":"y"},"mean":{"0":2.5639421452},"sem":{"0":null},"step":{"0":null}}',NULL,1,0,2,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":2},\"arm_name\":{\"0\":\"2_0\"},\"metric_name\":{\"0\":\"y\"},\"metric_signature\":{\"0\":\"y\"},\"mean\":{\"0\":2.5639421452},\"sem\":{\"0\":null},\"step\":{\"0\":null}}"}}');
INSERT INTO "data_v2" VALUES(4,'{"trial_index":{"0":3},"arm_name":{"0":"3_0"},"metric_name":{"0":"y"},"metric_signature":{"0":"y"},"mean":{"0":34.5489137406},"sem":{"0":null},"step":{"0":null}}',NULL,1,0,3,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":3},\"arm_name\":{\"0\":\"3_0\"},\"metric_name\":{\"0\":\"y\"},\"metric_signature\":{\"0\":\"y\"},\"mean\":{\"0\":34.5489137406},\"sem\":{\"0\":null},\"step\":{\"0\":null}}"}}');
INSERT INTO "data_v2" VALUES(5,'{"trial_index":{"0":4},"arm_name":{"0":"4_0"},"metric_name":{"0":"y"},"metric_signature":{"0":"y"},"mean":{"0":12.9967904386},"sem":{"0":null},"step":{"0":null}}',NULL,1,0,4,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":4},\"arm_name\":{\"0\":\"4_0\"},\"metric_name\":{\"0\":\"y\"},\"metric_signature\":{\"0\":\"y\"},\"mean\":{\"0\":12.9967904386},\"sem\":{\"0\":null},\"step\":{\"0\":null}}"}}');
INSERT INTO "data_v2" VALUES(6,'{"trial_index":{"0":5},"arm_name":{"0":"5_0"},"metric_name":{"0":"y"},"metric_signature":{"0":"y"},"mean":{"0":0.1620194812},"sem":{"0":null},"step":{"0":null}}',NULL,1,0,5,NULL,'{"df": {"__type": "DataFrame", "value": "{\"trial_index\":{\"0\":5},\"arm_name\":{\"0\":\"5_0\"},\"metric_name\":{\"0\":\"y\"},\"metric_signature\":{\"0\":\"y\"},\"mean\":{\"0\":0.1620194812},\"sem\":{\"0\":null},\"step\":{\"0\":null}}"}}');
CREATE TABLE experiment_v2 (
	description VARCHAR(255), 
	experiment_type INTEGER, 
	id INTEGER NOT NULL, 
	is_test BOOLEAN NOT NULL, 
	name VARCHAR(100) NOT NULL, 
	properties TEXT, 
	status_quo_name VARCHAR(100), 
	status_quo_parameters TEXT, 
	time_created INTEGER NOT NULL, 
	status SMALLINT, 
	default_trial_type VARCHAR(100), 
	default_data_type SMALLINT, 
	auxiliary_experiments_by_purpose TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "experiment_v2" VALUES(NULL,NULL,1,0,'stored','{"owners": [null]}',NULL,NULL,1798881648,NULL,NULL,1,'{}');
CREATE TABLE generation_strategy (
	id INTEGER NOT NULL, 
	name VARCHAR(100) NOT NULL, 
	steps VARCHAR(4096) NOT NULL, 
	curr_index INTEGER, 
	experiment_id INTEGER, 
	nodes VARCHAR(4096), 
	curr_node_name VARCHAR(100), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
INSERT INTO "generation_strategy" VALUES(1,'Center+Sobol+MBM:fast+EntropySearch','[]',-1,1,'[{"__type": "CenterGenerationNode", "next_node_name": "Sobol", "use_existing_trials_for_initialization": true}, {"__type": "GenerationNode", "name": "Sobol", "generator_specs": [{"__type": "GeneratorSpec", "generator_enum": {"__type": "Generators", "name": "SOBOL"}, "generator_kwargs": {"seed": 0}, "generator_gen_kwargs": {}, "cv_kwargs": {}, "generator_key_override": null}], "best_model_selector": null, "should_deduplicate": true, "transition_criteria": [{"threshold": 5, "transition_to": "MBM", "only_in_statuses": null, "not_in_statuses": [{"__type": "TrialStatus", "name": "FAILED"}, {"__type": "TrialStatus", "name": "ABANDONED"}], "use_all_trials_in_exp": true, "continue_trial_generation": false, "count_only_trials_with_data": false, "__type": "MinTrials"}, {"threshold": 2, "transition_to": "MBM", "only_in_statuses": [{"__type": "TrialStatus", "name": "COMPLETED"}], "not_in_statuses": null, "use_all_trials_in_exp": true, "continue_trial_generation": false, "count_only_trials_with_data": true, "__type": "MinTrials"}], "generation_pausing_criteria": [{"threshold": 5, "only_in_statuses": null, "not_in_statuses": [{"__type": "TrialStatus", "name": "FAILED"}, {"__type": "TrialStatus", "name": "ABANDONED"}], "use_all_trials_in_exp": true, "count_only_trials_with_data": false, "__type": "MaxTrialsAwaitingData"}], "generator_spec_to_gen_from": {"__type": "GeneratorSpec", "generator_enum": {"__type": "Generators", "name": "SOBOL"}, "generator_kwargs": {"seed": 0}, "generator_gen_kwargs": {}, "cv_kwargs": {}, "generator_key_override": null}, "previous_node_name": "CenterOfSearchSpace", "trial_type": null, "suggested_experiment_status": {"__type": "ExperimentStatus", "name": "INITIALIZATION"}, "input_constructors": {}}, {"__type": "GenerationNode", "name": "MBM", "generator_specs": [{"__type": "GeneratorSpec", "generator_enum": {"__type": "Generators", "name": "BOTORCH_MODULAR"}, "generator_kwargs": {"surrogate_spec": {"__type": "SurrogateSpec", "model_configs": [{"__type": "ModelConfig", "botorch_model_class": null, "model_options": {}, "mll_class": null, "mll_options": {}, "input_transform_classes": {"__type": "_DefaultType"}, "input_transform_options": {}, "outcome_transform_classes": null, "outcome_transform_options": {}, "covar_module_class": null, "covar_module_options": {}, "likelihood_class": null, "likelihood_options": {}, "name": "MBM defaults"}], "metric_to_model_configs": {}, "eval_criterion": "Rank correlation", "outcomes": [], "allow_batched_models": true, "use_posterior_predictive": false, "num_folds": 10}, "torch_device": null, "transform_configs": {"Derelativize": {"use_raw_status_quo": true}, "Winsorize": {"derelativize_with_raw_status_quo": true}, "BilogY": {"derelativize_with_raw_status_quo": true}}, "acquisition_options": {"prune_irrelevant_parameters": false}, "botorch_acqf_class": {"__type": "Type[AcquisitionFunction]", "index": "EntropySearch", "class": "<class ''botorch.acquisition.acquisition.AcquisitionFunction''>"}, "acquisition_class": {"__type": "Type[Acquisition]", "index": "EntropySearchAcquisition", "class": "<class ''ax.generators.torch.botorch_modular.acquisition.Acquisition''>"}, "botorch_acqf_options": {"num_representers": null, "approximation": "second_order", "policy": "default", "seed": 0, "use_ax_model": false}, "transforms": [{"__type": "Type[Transform]", "transform_type": "MapKeyToFloat"}, {"__type": "Type[Transform]", "transform_type": "RemoveFixed"}, {"__type": "Type[Transform]", "transform_type": "ChoiceToNumericChoice"}, {"__type": "Type[Transform]", "transform_type": "Log"}, {"__type": "Type[Transform]", "transform_type": "Logit"}, {"__type": "Type[Transform]", "transform_type": "Derelativize"}, {"__type": "Type[Transform]", "transform_type": "Winsorize"}, {"__type": "Type[Transform]", "transform_type": "BilogY"}, {"__type": "Type[Transform]", "transform_type": "StandardizeY"}]}, "generator_gen_kwargs": {}, "cv_kwargs": {}, "generator_key_override": null}], "best_model_selector": null, "should_deduplicate": true, "transition_criteria": [], "generation_pausing_criteria": [], "generator_spec_to_gen_from": null, "previous_node_name": "Sobol", "trial_type": null, "suggested_experiment_status": {"__type": "ExperimentStatus", "name": "OPTIMIZATION"}, "input_constructors": {}}]','MBM');
CREATE TABLE generator_run_v2 (
	best_arm_name VARCHAR(100), 
	best_arm_parameters TEXT, 
	best_arm_predictions VARCHAR(4096), 
	generator_run_type INTEGER, 
	id INTEGER NOT NULL, 
	"index" INTEGER, 
	model_predictions VARCHAR(4096), 
	time_created INTEGER NOT NULL, 
	trial_id INTEGER, 
	weight FLOAT, 
	fit_time FLOAT, 
	gen_time FLOAT, 
	model_key VARCHAR(100), 
	model_kwargs TEXT, 
	bridge_kwargs TEXT, 
	gen_metadata TEXT, 
	model_state_after_gen TEXT, 
	generation_strategy_id INTEGER, 
	candidate_metadata_by_arm_signature TEXT, 
	generation_node_name VARCHAR(100), 
	suggested_experiment_status SMALLINT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id), 
	FOREIGN KEY(generation_strategy_id) REFERENCES generation_strategy (id)
);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,1,NULL,NULL,1798881648,1,NULL,9.62799822445958852767e-06,7.16300019121263176202e-06,'CenterOfSearchSpace',NULL,NULL,NULL,NULL,1,NULL,'CenterOfSearchSpace',1);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,2,NULL,NULL,1798881648,2,NULL,3.10801310006354469805e-02,1.31226099983905442059e-03,'Sobol','{"deduplicate": true, "seed": 0, "init_position": 0, "scramble": true, "fallback_to_sample_polytope": false, "polytope_sampler_kwargs": null}','{"transforms": [{"__type": "Type[Transform]", "transform_type": "RemoveFixed"}, {"__type": "Type[Transform]", "transform_type": "OrderedChoiceToIntegerRange"}, {"__type": "Type[Transform]", "transform_type": "OneHot"}, {"__type": "Type[Transform]", "transform_type": "IntToFloat"}, {"__type": "Type[Transform]", "transform_type": "Log"}, {"__type": "Type[Transform]", "transform_type": "Logit"}, {"__type": "Type[Transform]", "transform_type": "UnitX"}], "transform_configs": null, "optimization_config": null, "fit_tracking_metrics": true, "fit_on_init": true, "data_loader_config": null}','{}','{"seed": 0, "init_position": 1}',1,NULL,'Sobol',1);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,3,NULL,NULL,1798881649,3,NULL,1.83040859992615878582e-02,1.17444299939961638301e-03,'Sobol','{"deduplicate": true, "seed": 0, "init_position": 1, "scramble": true, "fallback_to_sample_polytope": false, "polytope_sampler_kwargs": null}','{"transforms": [{"__type": "Type[Transform]", "transform_type": "RemoveFixed"}, {"__type": "Type[Transform]", "transform_type": "OrderedChoiceToIntegerRange"}, {"__type": "Type[Transform]", "transform_type": "OneHot"}, {"__type": "Type[Transform]", "transform_type": "IntToFloat"}, {"__type": "Type[Transform]", "transform_type": "Log"}, {"__type": "Type[Transform]", "transform_type": "Logit"}, {"__type": "Type[Transform]", "transform_type": "UnitX"}], "transform_configs": null, "optimization_config": null, "fit_tracking_metrics": true, "fit_on_init": true, "data_loader_config": null}','{}','{"seed": 0, "init_position": 2}',1,NULL,'Sobol',1);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,4,NULL,NULL,1798881649,4,NULL,2.24853180006903130561e-02,1.16900300054112449288e-03,'Sobol','{"deduplicate": true, "seed": 0, "init_position": 2, "scramble": true, "fallback_to_sample_polytope": false, "polytope_sampler_kwargs": null}','{"transforms": [{"__type": "Type[Transform]", "transform_type": "RemoveFixed"}, {"__type": "Type[Transform]", "transform_type": "OrderedChoiceToIntegerRange"}, {"__type": "Type[Transform]", "transform_type": "OneHot"}, {"__type": "Type[Transform]", "transform_type": "IntToFloat"}, {"__type": "Type[Transform]", "transform_type": "Log"}, {"__type": "Type[Transform]", "transform_type": "Logit"}, {"__type": "Type[Transform]", "transform_type": "UnitX"}], "transform_configs": null, "optimization_config": null, "fit_tracking_metrics": true, "fit_on_init": true, "data_loader_config": null}','{}','{"seed": 0, "init_position": 3}',1,NULL,'Sobol',1);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,5,NULL,NULL,1798881649,5,NULL,1.58015310007613152265e-02,1.14620000022114254534e-03,'Sobol','{"deduplicate": true, "seed": 0, "init_position": 3, "scramble": true, "fallback_to_sample_polytope": false, "polytope_sampler_kwargs": null}','{"transforms": [{"__type": "Type[Transform]", "transform_type": "RemoveFixed"}, {"__type": "Type[Transform]", "transform_type": "OrderedChoiceToIntegerRange"}, {"__type": "Type[Transform]", "transform_type": "OneHot"}, {"__type": "Type[Transform]", "transform_type": "IntToFloat"}, {"__type": "Type[Transform]", "transform_type": "Log"}, {"__type": "Type[Transform]", "transform_type": "Logit"}, {"__type": "Type[Transform]", "transform_type": "UnitX"}], "transform_configs": null, "optimization_config": null, "fit_tracking_metrics": true, "fit_on_init": true, "data_loader_config": null}','{}','{"seed": 0, "init_position": 4}',1,NULL,'Sobol',1);
INSERT INTO "generator_run_v2" VALUES(NULL,NULL,NULL,NULL,6,NULL,NULL,1798881650,6,NULL,NULL,NULL,'BoTorch',NULL,NULL,NULL,NULL,1,NULL,'MBM',2);
CREATE TABLE metric_v2 (
	experiment_id INTEGER, 
	generator_run_id INTEGER, 
	id INTEGER NOT NULL, 
	lower_is_better BOOLEAN, 
	intent VARCHAR(100) NOT NULL, 
	metric_type INTEGER NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	properties TEXT, 
	signature VARCHAR(255) NOT NULL, 
	minimize BOOLEAN, 
	op SMALLINT, 
	bound FLOAT, 
	relative BOOLEAN, 
	trial_type VARCHAR(100), 
	canonical_name VARCHAR(100), 
	scalarized_objective_id INTEGER, 
	scalarized_objective_weight FLOAT, 
	scalarized_outcome_constraint_id INTEGER, 
	scalarized_outcome_constraint_weight FLOAT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id), 
	FOREIGN KEY(scalarized_objective_id) REFERENCES metric_v2 (id), 
	FOREIGN KEY(scalarized_outcome_constraint_id) REFERENCES metric_v2 (id)
);
INSERT INTO "metric_v2" VALUES(1,NULL,2,1,'objective',8,'y','{"name": "y", "lower_is_better": true, "properties": {}, "signature_override": null}','y',1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "metric_v2" VALUES(NULL,2,25,NULL,'objective',0,'y','{"name": "y", "lower_is_better": null, "properties": {}, "signature_override": null}','y',1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "metric_v2" VALUES(NULL,3,26,NULL,'objective',0,'y','{"name": "y", "lower_is_better": null, "properties": {}, "signature_override": null}','y',1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "metric_v2" VALUES(NULL,4,27,NULL,'objective',0,'y','{"name": "y", "lower_is_better": null, "properties": {}, "signature_override": null}','y',1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "metric_v2" VALUES(NULL,5,28,NULL,'objective',0,'y','{"name": "y", "lower_is_better": null, "properties": {}, "signature_override": null}','y',1,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE parameter_constraint_v2 (
	bound FLOAT NOT NULL, 
	constraint_dict VARCHAR(4096) NOT NULL, 
	experiment_id INTEGER, 
	id INTEGER NOT NULL, 
	generator_run_id INTEGER, 
	type SMALLINT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id)
);
CREATE TABLE parameter_v2 (
	domain_type SMALLINT NOT NULL, 
	experiment_id INTEGER, 
	id INTEGER NOT NULL, 
	generator_run_id INTEGER, 
	name VARCHAR(100) NOT NULL, 
	parameter_type SMALLINT NOT NULL, 
	is_fidelity BOOLEAN, 
	target_value VARCHAR(4096), 
	backfill_value VARCHAR(4096), 
	default_value VARCHAR(4096), 
	digits INTEGER, 
	step_size FLOAT, 
	log_scale BOOLEAN, 
	lower FLOAT, 
	upper FLOAT, 
	choice_values VARCHAR(4096), 
	is_ordered BOOLEAN, 
	is_task BOOLEAN, 
	dependents VARCHAR(4096), 
	fixed_value VARCHAR(4096), 
	expression_str VARCHAR(4294967295), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(generator_run_id) REFERENCES generator_run_v2 (id)
);
INSERT INTO "parameter_v2" VALUES(1,1,1,NULL,'x',2,0,NULL,NULL,NULL,NULL,NULL,0,-4.0,6.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "parameter_v2" VALUES(1,NULL,2,2,'x',2,0,NULL,NULL,NULL,NULL,NULL,0,-4.0,6.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "parameter_v2" VALUES(1,NULL,3,3,'x',2,0,NULL,NULL,NULL,NULL,NULL,0,-4.0,6.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "parameter_v2" VALUES(1,NULL,4,4,'x',2,0,NULL,NULL,NULL,NULL,NULL,0,-4.0,6.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "parameter_v2" VALUES(1,NULL,5,5,'x',2,0,NULL,NULL,NULL,NULL,NULL,0,-4.0,6.0,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE runner (
	id INTEGER NOT NULL, 
	experiment_id INTEGER, 
	properties TEXT(4294967295), 
	runner_type INTEGER NOT NULL, 
	trial_id INTEGER, 
	trial_type VARCHAR(100), 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id), 
	FOREIGN KEY(trial_id) REFERENCES trial_v2 (id)
);
CREATE TABLE trial_v2 (
	abandoned_reason VARCHAR(100), 
	failed_reason VARCHAR(100), 
	deployed_name VARCHAR(100), 
	experiment_id INTEGER NOT NULL, 
	id INTEGER NOT NULL, 
	"index" INTEGER NOT NULL, 
	is_batched BOOLEAN NOT NULL, 
	num_arms_created INTEGER NOT NULL, 
	ttl_seconds INTEGER, 
	run_metadata TEXT(4294967295), 
	stop_metadata TEXT, 
	status SMALLINT NOT NULL, 
	status_quo_name VARCHAR(100), 
	time_completed INTEGER, 
	time_created INTEGER NOT NULL, 
	time_staged INTEGER, 
	time_run_started INTEGER, 
	trial_type VARCHAR(100), 
	properties TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(experiment_id) REFERENCES experiment_v2 (id)
);
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,1,0,0,1,NULL,'{}','{}',3,NULL,1798881648,1798881648,NULL,1798881648,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,2,1,0,1,NULL,'{}','{}',3,NULL,1798881648,1798881648,NULL,1798881648,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,3,2,0,1,NULL,'{}','{}',3,NULL,1798881649,1798881649,NULL,1798881649,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,4,3,0,1,NULL,'{}','{}',3,NULL,1798881649,1798881649,NULL,1798881649,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,5,4,0,1,NULL,'{}','{}',3,NULL,1798881649,1798881649,NULL,1798881649,NULL,'{}');
INSERT INTO "trial_v2" VALUES(NULL,NULL,NULL,1,6,5,0,1,NULL,'{}','{}',3,NULL,1798881650,1798881650,NULL,1798881650,NULL,'{}');
CREATE INDEX ix_trial_v2_index ON trial_v2 ("index");
COMMIT;
