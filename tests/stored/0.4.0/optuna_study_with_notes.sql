BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('v3.2.0.a');
CREATE TABLE studies (
	study_id INTEGER NOT NULL, 
	study_name VARCHAR(512) NOT NULL, 
	PRIMARY KEY (study_id)
);
INSERT INTO "studies" VALUES(1,'stored');
CREATE TABLE study_directions (
	study_direction_id INTEGER NOT NULL, 
	direction VARCHAR(8) NOT NULL, 
	study_id INTEGER NOT NULL, 
	objective INTEGER NOT NULL, 
	PRIMARY KEY (study_direction_id), 
	UNIQUE (study_id, objective), 
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
INSERT INTO "study_directions" VALUES(1,'MINIMIZE',1,0);
CREATE TABLE study_system_attributes (
	study_system_attribute_id INTEGER NOT NULL, 
	study_id INTEGER, 
	"key" VARCHAR(512), 
	value_json TEXT, 
	PRIMARY KEY (study_system_attribute_id), 
	UNIQUE (study_id, "key"), 
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
CREATE TABLE study_user_attributes (
	study_user_attribute_id INTEGER NOT NULL, 
	study_id INTEGER, 
	"key" VARCHAR(512), 
	value_json TEXT, 
	PRIMARY KEY (study_user_attribute_id), 
	UNIQUE (study_id, "key"), 
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
INSERT INTO "study_user_attributes" VALUES(1,1,'es_linconga:note','{"value_range": {"objective": [0.0, null]}, "blocks": null}');
CREATE TABLE trial_heartbeats (
	trial_heartbeat_id INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	heartbeat DATETIME NOT NULL, 
	PRIMARY KEY (trial_heartbeat_id), 
	UNIQUE (trial_id), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
CREATE TABLE trial_intermediate_values (
	trial_intermediate_value_id INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	step INTEGER NOT NULL, 
	intermediate_value FLOAT, 
	intermediate_value_type VARCHAR(7) NOT NULL, 
	PRIMARY KEY (trial_intermediate_value_id), 
	UNIQUE (trial_id, step), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
CREATE TABLE trial_params (
	param_id INTEGER NOT NULL, 
	trial_id INTEGER, 
	param_name VARCHAR(512), 
	param_value FLOAT, 
	distribution_json TEXT, 
	PRIMARY KEY (param_id), 
	UNIQUE (trial_id, param_name), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_params" VALUES(1,1,'x',0.0,'{"name": "FloatDistribution", "attributes": {"step": null, "low": -4.0, "high": 6.0, "log": false}}');
INSERT INTO "trial_params" VALUES(2,2,'x',1.0,'{"name": "FloatDistribution", "attributes": {"step": null, "low": -4.0, "high": 6.0, "log": false}}');
INSERT INTO "trial_params" VALUES(3,3,'x',2.0,'{"name": "FloatDistribution", "attributes": {"step": null, "low": -4.0, "high": 6.0, "log": false}}');
INSERT INTO "trial_params" VALUES(4,4,'x',3.0,'{"name": "FloatDistribution", "attributes": {"step": null, "low": -4.0, "high": 6.0, "log": false}}');
INSERT INTO "trial_params" VALUES(5,5,'x',4.0,'{"name": "FloatDistribution", "attributes": {"step": null, "low": -4.0, "high": 6.0, "log": false}}');
INSERT INTO "trial_params" VALUES(6,6,'x',5.0,'{"name": "FloatDistribution", "attributes": {"step": null, "low": -4.0, "high": 6.0, "log": false}}');
CREATE TABLE trial_system_attributes (
	trial_system_attribute_id INTEGER NOT NULL, 
	trial_id INTEGER, 
	"key" VARCHAR(512), 
	value_json TEXT, 
	PRIMARY KEY (trial_system_attribute_id), 
	UNIQUE (trial_id, "key"), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_system_attributes" VALUES(1,1,'fixed_params','{"x": 0}');
INSERT INTO "trial_system_attributes" VALUES(2,2,'fixed_params','{"x": 1}');
INSERT INTO "trial_system_attributes" VALUES(3,3,'fixed_params','{"x": 2}');
INSERT INTO "trial_system_attributes" VALUES(4,4,'fixed_params','{"x": 3}');
INSERT INTO "trial_system_attributes" VALUES(5,5,'fixed_params','{"x": 4}');
INSERT INTO "trial_system_attributes" VALUES(6,6,'fixed_params','{"x": 5}');
CREATE TABLE trial_user_attributes (
	trial_user_attribute_id INTEGER NOT NULL, 
	trial_id INTEGER, 
	"key" VARCHAR(512), 
	value_json TEXT, 
	PRIMARY KEY (trial_user_attribute_id), 
	UNIQUE (trial_id, "key"), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_user_attributes" VALUES(1,1,'es_linconga:note','{"block": ["plate", 0], "censored": {}}');
INSERT INTO "trial_user_attributes" VALUES(2,2,'es_linconga:note','{"block": ["plate", 1], "censored": {}}');
INSERT INTO "trial_user_attributes" VALUES(3,3,'es_linconga:note','{"block": ["plate", 0], "censored": {}}');
INSERT INTO "trial_user_attributes" VALUES(4,4,'es_linconga:note','{"block": ["plate", 1], "censored": {}}');
INSERT INTO "trial_user_attributes" VALUES(5,5,'es_linconga:note','{"block": ["plate", 0], "censored": {"objective": [5.0, null]}}');
INSERT INTO "trial_user_attributes" VALUES(6,6,'es_linconga:note','{"block": ["plate", 1], "censored": {"objective": [5.0, null]}}');
CREATE TABLE trial_values (
	trial_value_id INTEGER NOT NULL, 
	trial_id INTEGER NOT NULL, 
	objective INTEGER NOT NULL, 
	value FLOAT, 
	value_type VARCHAR(7) NOT NULL, 
	PRIMARY KEY (trial_value_id), 
	UNIQUE (trial_id, objective), 
	FOREIGN KEY(trial_id) REFERENCES trials (trial_id)
);
INSERT INTO "trial_values" VALUES(1,1,0,1.0,'FINITE');
INSERT INTO "trial_values" VALUES(2,2,0,2.0,'FINITE');
INSERT INTO "trial_values" VALUES(3,3,0,3.0,'FINITE');
INSERT INTO "trial_values" VALUES(4,4,0,4.0,'FINITE');
INSERT INTO "trial_values" VALUES(5,5,0,5.0,'FINITE');
INSERT INTO "trial_values" VALUES(6,6,0,5.0,'FINITE');
CREATE TABLE trials (
	trial_id INTEGER NOT NULL, 
	number INTEGER, 
	study_id INTEGER, 
	state VARCHAR(8) NOT NULL, 
	datetime_start DATETIME, 
	datetime_complete DATETIME, 
	PRIMARY KEY (trial_id), 
	FOREIGN KEY(study_id) REFERENCES studies (study_id)
);
INSERT INTO "trials" VALUES(1,0,1,'COMPLETE','2027-01-02 09:20:51.624589','2027-01-02 09:20:51.698570');
INSERT INTO "trials" VALUES(2,1,1,'COMPLETE','2027-01-02 09:20:51.759068','2027-01-02 09:20:51.830042');
INSERT INTO "trials" VALUES(3,2,1,'COMPLETE','2027-01-02 09:20:51.900570','2027-01-02 09:20:51.969192');
INSERT INTO "trials" VALUES(4,3,1,'COMPLETE','2027-01-02 09:20:52.034680','2027-01-02 09:20:52.101430');
INSERT INTO "trials" VALUES(5,4,1,'COMPLETE','2027-01-02 09:20:52.174653','2027-01-02 09:20:52.241206');
INSERT INTO "trials" VALUES(6,5,1,'COMPLETE','2027-01-02 09:20:52.303776','2027-01-02 09:20:52.369596');
CREATE TABLE version_info (
	version_info_id INTEGER NOT NULL, 
	schema_version INTEGER, 
	library_version VARCHAR(256), 
	PRIMARY KEY (version_info_id), 
	CHECK (version_info_id=1)
);
INSERT INTO "version_info" VALUES(1,12,'5.1.0');
CREATE UNIQUE INDEX ix_studies_study_name ON studies (study_name);
CREATE INDEX ix_trials_study_id ON trials (study_id);
COMMIT;
